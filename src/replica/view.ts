import type { RowSource } from '../base/range.ts';
import type { StateKey } from '../state/keys.ts';
import { Overlay } from '../state/overlay.ts';
import type { PendingTransaction } from '../state/tentative.ts';
import { afterAll, type Version, type Versions } from '../state/versions.ts';
import type { Snapshot } from '../store/store.ts';

/** Both views as of one flush. It never changes, so readers neither wait for the loop nor hold it up. */
export class View {
  readonly committed: RowSource;
  readonly tentative: RowSource;
  readonly #snapshot: Snapshot;
  readonly #versions: Versions<PendingTransaction>;
  #holders = 1;

  constructor(snapshot: Snapshot, versions: Versions<PendingTransaction>) {
    this.#snapshot = snapshot;
    this.#versions = versions;
    this.committed = snapshot;
    this.tentative = new Overlay(snapshot, versions.layerBefore(afterAll));
  }

  /** The undecided write that gives a key its tentative value, if there is one. */
  pendingVersion(key: StateKey): Version<PendingTransaction> | undefined {
    return this.#versions.lastBefore(key, afterAll);
  }

  retain(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.#snapshot.release();
  }
}
