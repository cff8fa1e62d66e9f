// Snapshots for a store that has none of its own, by keeping the values that writes overwrite.
import type { ByteString } from '../base/bytes.ts';
import type { RowSource } from '../base/range.ts';
import { ChangeSet, Overlay } from '../machine/overlay.ts';
import type { Snapshot } from './store.ts';

export class UndoLogs {
  /** For each open snapshot, what it held in the rows that have been written since. */
  readonly #logs = new Set<ChangeSet>();

  get isEmpty(): boolean {
    return this.#logs.size === 0;
  }

  /** Call before a read can see the row's new value. */
  keep(key: ByteString, old: Uint8Array | null): void {
    for (const log of this.#logs) if (log.get(key) === undefined) log.set(key, old);
  }

  snapshotOf(store: RowSource): Snapshot {
    const log = new ChangeSet();
    const overlay = new Overlay(store, log);
    this.#logs.add(log);
    // The log is looked at after the read: if that saw a later write, the log has its old rows by then.
    return {
      get: async (key) => {
        const now = await store.get(key);
        const then = log.get(key);
        return then === undefined ? now : (then ?? undefined);
      },
      page: async (scan, limit) =>
        (await overlay.page(scan, limit)).map(([key, value]) => [key, value]),
      release: () => void this.#logs.delete(log),
    };
  }

  clear(): void {
    this.#logs.clear();
  }
}
