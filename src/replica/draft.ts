import type { ByteString } from '../base/bytes.ts';
import type { RowSource } from '../base/range.ts';
import { ChangeSet, Overlay } from '../machine/overlay.ts';
import type { Batch } from '../storage/store.ts';

/** The store as it will be after this step's one flush. Reads see what the step has written. */
export class Draft extends Overlay {
  readonly #changes: ChangeSet;

  constructor(store: RowSource) {
    const changes = new ChangeSet();
    super(store, changes);
    this.#changes = changes;
  }

  get batch(): Batch {
    return this.#changes.changes;
  }

  /** Null deletes. */
  set(key: ByteString, value: Uint8Array | null): void {
    this.#changes.set(key, value);
  }
}
