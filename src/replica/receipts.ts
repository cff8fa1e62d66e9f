import { ClosedError } from '../base/errors.ts';
import type { RowSource } from '../base/range.ts';
import { type FeedId, parseWriteId, type WritePosition, writeIdPrefix } from '../consensus/ids.ts';
import { retryKey } from '../machine/keys.ts';
import { deferred, type Outcome } from '../machine/outcome.ts';
import { decodeRetry } from '../machine/retries.ts';
import { idOfWrite, type RanBlock } from './decided.ts';
import { fromDisk, lastWordKey, outcomesKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { decodeOutcomes } from './outcome-rows.ts';
import { TrackedWrite } from './tracked-write.ts';

/** The undecided writes that someone holds a receipt for. */
export class Receipts {
  readonly #self: FeedId;
  readonly #open = new Map<string, TrackedWrite>();
  /** Nearly all receipts are for this replica's own writes. Keeping those by block and index spares hashing their ids. */
  readonly #own = new Map<number, TrackedWrite[]>();

  /** The start of the ids of the writes in the latest block of `#own`. */
  #idPrefix = '';

  constructor(self: FeedId) {
    this.#self = self;
  }

  get size(): number {
    return [...this.#own.values()].reduce(
      (sum, trackedWrites) => sum + trackedWrites.length,
      this.#open.size,
    );
  }

  follow(id: string): TrackedWrite {
    const position = parseWriteId(id);
    const own = position?.feed === this.#self && this.#own.get(position.seq)?.[position.index];
    if (own) return own;
    const tracked = this.#open.get(id) ?? new TrackedWrite(id);
    this.#open.set(id, tracked);
    return tracked;
  }

  /** Tracks a write that has just been recorded here. */
  followOwn(write: WritePosition & { readonly givenId?: string | undefined }): TrackedWrite {
    if (write.givenId !== undefined) return this.follow(write.givenId);
    let trackedWrites = this.#own.get(write.seq);
    if (trackedWrites === undefined) {
      trackedWrites = [];
      this.#own.set(write.seq, trackedWrites);
      this.#idPrefix = writeIdPrefix(write);
    }
    const tracked = new TrackedWrite(this.#idPrefix + write.index);
    trackedWrites[write.index] = tracked;
    return tracked;
  }

  settle({ block, outcomes, settled }: RanBlock): void {
    if (block.feed === this.#self) {
      const trackedWrites = this.#own.get(block.seq) ?? [];
      for (let index = 0; index < outcomes.length; index++) {
        const tracked = trackedWrites[index];
        if (tracked && outcomes[index] === deferred) this.#open.set(tracked.id, tracked);
        else tracked?.settle(outcomes[index] as Outcome);
      }
      this.#own.delete(block.seq);
    }
    for (let index = 0; index < outcomes.length && this.#open.size > 0; index++) {
      this.#settleOpen(idOfWrite(block, index), outcomes[index] as Outcome);
      for (const { id, outcome } of settled?.[index]?.slice(1) ?? []) this.#settleOpen(id, outcome);
    }
  }

  #settleOpen(id: string, outcome: Outcome): void {
    if (outcome === deferred) return;
    this.#open.get(id)?.settle(outcome);
    this.#open.delete(id);
  }

  abandon(failure: Error): void {
    for (const tracked of this.#all()) tracked.abandon(failure);
    this.#open.clear();
  }

  /** Looks each open receipt up again after a reload. Call the result to settle those that have been decided. */
  async review(ledger: Ledger, committed: RowSource): Promise<() => void> {
    const found: [TrackedWrite, TrackedWrite | undefined][] = [];
    for (const tracked of this.#all())
      found.push([tracked, await this.find(tracked.id, ledger, committed)]);
    return () => {
      for (const [tracked, now] of found) {
        if (now === tracked) continue;
        this.#open.delete(tracked.id);
        if (now?.outcome) tracked.settle(now.outcome);
        else
          tracked.abandon(
            new ClosedError(
              `The write ${tracked.id} was decided so long ago that its receipt is no longer kept.`,
            ),
          );
      }
    };
  }

  /** Finds any member's write by its id. The tentative state must be settled. */
  async find(id: string, ledger: Ledger, committed: RowSource): Promise<TrackedWrite | undefined> {
    // A write that was carried over from another history keeps its id, of whichever form, as a retry id.
    const retried =
      (ledger.halt && (await committed.get(lastWordKey(id)))) ??
      (await committed.get(retryKey(id)));
    const first = retried && fromDisk(() => decodeRetry(retried).outcome);
    if (first !== undefined && first !== deferred) return new TrackedWrite(id, first);
    if (first || ledger.tentative.writes(retryKey(id))) return this.follow(id);
    const position = parseWriteId(id);
    if (position === undefined) return undefined;
    const write = ledger.backlog.find(position)?.writes[position.index];
    if (write !== undefined)
      return write.kind === 'transaction' && write.id !== id ? undefined : this.follow(id);
    const stored = await committed.get(outcomesKey(position));
    const outcome = stored && decodeOutcomes(stored).outcomes[position.index];
    return outcome && outcome !== deferred ? new TrackedWrite(id, outcome) : undefined;
  }

  /** Gives every open receipt, and moves those of `#own` into `#open`. */
  #all(): TrackedWrite[] {
    for (const tracked of [...this.#own.values()].flat()) this.#open.set(tracked.id, tracked);
    this.#own.clear();
    return [...this.#open.values()];
  }
}
