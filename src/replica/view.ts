import { present } from '../base/assert.ts';
import type { Hash } from '../base/crypto.ts';
import type { RowSource } from '../base/range.ts';
import type { CutId } from '../consensus/ids.ts';
import type { StateKey } from '../machine/keys.ts';
import { Overlay } from '../machine/overlay.ts';
import type { PendingTransaction } from '../machine/pending.ts';
import { afterAll, type Version, type Versions } from '../machine/versions.ts';
import type { Snapshot } from '../storage/store.ts';

/** Where a replica stands between two slots. Any two that agree have the same for the same slot. */
export interface Mark {
  readonly slot: number;
  readonly cut: CutId;
  /** The digest of the data. A witness has no data, and so has none. */
  readonly digest: Hash | undefined;
}

/** Above this many versions the tree is searched, as copying it to a map would be a noticeable pause. */
const maxMappedVersions = 100_000;

export type PendingVersions = Versions<PendingTransaction>;

/** Works out what the undecided writes give, from the rows alone. */
export type Replay = (committed: RowSource) => Promise<PendingVersions>;

/** Both views as of one flush. It never changes, so readers neither wait for the loop nor hold it up. */
export class View {
  readonly committed: RowSource;
  /** It is undefined while a slot is only partly applied. */
  readonly mark: Mark | undefined;
  /** The last slot that has run to its end. */
  readonly appliedSlot: number;
  readonly #snapshot: Snapshot;
  readonly #replay: Replay | undefined;
  #versions: PendingVersions | undefined;
  #replaying: Promise<void> | undefined;
  #latest: ReadonlyMap<StateKey, Version<PendingTransaction>> | undefined;
  #lookUps = 0;
  #holders = 1;

  /** With a `Replay`, the tentative view is left for its first reader to work out. */
  constructor(
    snapshot: Snapshot,
    pending: PendingVersions | Replay,
    mark: Mark | undefined,
    appliedSlot: number,
  ) {
    this.appliedSlot = appliedSlot;
    this.mark = mark;
    this.#snapshot = snapshot;
    this.committed = snapshot;
    if (typeof pending === 'function') this.#replay = pending;
    else this.#versions = pending;
  }

  /** Whether the tentative view can be read. If not, wait for `complete`. */
  get isComplete(): boolean {
    return this.#versions !== undefined;
  }

  get tentative(): RowSource {
    return new Overlay(this.#snapshot, this.#pending.layerBefore(afterAll));
  }

  /** Whether its reader worked out the tentative view, so that the loop does not know how it changed. */
  get isReplayed(): boolean {
    return this.#replay !== undefined;
  }

  get pendingKeys(): Iterable<StateKey> {
    return this.#pending.latest().keys();
  }

  get #pending(): PendingVersions {
    return present(this.#versions, 'a view is completed before its tentative part is read');
  }

  async complete(): Promise<void> {
    if (this.isComplete) return;
    this.#replaying ??= (this.#replay as Replay)(this.#snapshot)
      .then((versions) => {
        this.#versions = versions;
      })
      .finally(() => {
        this.#replaying = undefined;
      });
    await this.#replaying;
  }

  /** The undecided write that gives a key its tentative value, if there is one. */
  pendingVersion(key: StateKey): Version<PendingTransaction> | undefined {
    if (this.#latest !== undefined) return this.#latest.get(key);
    const pending = this.#pending;
    // A map is ten times as quick as the tree, and worth making once the view has been read this often.
    if (++this.#lookUps > pending.size && pending.size <= maxMappedVersions)
      this.#latest = pending.latest();
    return pending.lastBefore(key, afterAll);
  }

  retain(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.#snapshot.release();
  }
}
