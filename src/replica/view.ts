import type { Hash } from '../base/crypto.ts';
import type { RowSource } from '../base/range.ts';
import type { CutId } from '../protocol/ids.ts';
import type { StateKey } from '../state/keys.ts';
import { Overlay } from '../state/overlay.ts';
import type { PendingTransaction } from '../state/pending.ts';
import { afterAll, type Version, type Versions } from '../state/versions.ts';
import type { Snapshot } from '../store/store.ts';

/** Where a replica stands between two slots. Any two that agree have the same for the same slot. */
export interface Mark {
  readonly slot: number;
  readonly cut: CutId;
  readonly digest: Hash;
}

/** Both views as of one flush. It never changes, so readers neither wait for the loop nor hold it up. */
export class View {
  readonly committed: RowSource;
  readonly tentative: RowSource;
  /** Undefined in the middle of a slot. */
  readonly mark: Mark | undefined;
  readonly #snapshot: Snapshot;
  readonly #versions: Versions<PendingTransaction>;
  #holders = 1;

  constructor(snapshot: Snapshot, versions: Versions<PendingTransaction>, mark: Mark | undefined) {
    this.mark = mark;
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
