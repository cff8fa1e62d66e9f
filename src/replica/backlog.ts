import { present } from '../base/assert.ts';
import { BacklogError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { Queue } from '../base/queue.ts';
import { counted } from '../base/words.ts';
import type { Block } from '../consensus/block.ts';
import { type Cut, compareStamps, type Head, type Stamp } from '../consensus/cut.ts';
import type { FeedId, Position, WritePosition } from '../consensus/ids.ts';
import type { MembershipChange } from '../consensus/records.ts';
import { changesMembership } from '../consensus/records.ts';
import { trait } from '../machine/feature.ts';
import type { PendingTransaction, PendingWrite } from '../machine/pending.ts';
import { operationsIn } from './contents.ts';

const longBacklogOperations = 20_000;

function takesAny({ heads }: Cut, blocks: ReadonlySet<Position>): boolean {
  for (const { feed, seq } of blocks)
    if (heads.some((head) => head.feed === feed && head.seq >= seq)) return true;
  return false;
}

export interface PendingBlock extends Head, Stamp {
  readonly writes: readonly PendingWrite[];
  readonly operations: number;
  readonly bytes: number;
}

/** The blocks held here whose writes have not run in the committed state yet. */
export class Backlog {
  readonly #byFeed = new Map<FeedId, Queue<PendingBlock>>();
  readonly #membershipChanges = new Set<PendingBlock>();
  readonly #withCode = new Set<PendingBlock>();
  readonly #writesByFeed = new Map<FeedId, number>();
  #operations = 0;
  #bytes = 0;

  get isEmpty(): boolean {
    return this.#byFeed.size === 0;
  }

  /** A backlog this long is worth some time to keep it small in memory. */
  get isLong(): boolean {
    return this.#operations > longBacklogOperations;
  }

  get operations(): number {
    return this.#operations;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Barriers are left out: to a user they are reads. */
  get writesByFeed(): ReadonlyMap<FeedId, number> {
    return this.#writesByFeed;
  }

  add({ feed, seq, hash, clock, bytes }: Block, writes: readonly PendingWrite[]): void {
    let [operations, traits] = [0, 0];
    for (const write of writes) {
      operations += operationsIn(write);
      if (write.kind === 'transaction') traits |= write.traits;
    }
    const block = { feed, seq, hash, clock, writes, operations, bytes: bytes.length };
    const queue = this.#byFeed.get(feed) ?? new Queue();
    queue.push(block);
    this.#byFeed.set(feed, queue);
    if (writes.some(changesMembership)) this.#membershipChanges.add(block);
    if (traits & trait.runsCode) this.#withCode.add(block);
    this.#count(block, 1);
  }

  /** Removes the first block of a feed. */
  shift(feed: FeedId): void {
    const queue = this.#byFeed.get(feed);
    const block = present(queue?.shift(), 'the feed has a pending block');
    if (queue?.length === 0) this.#byFeed.delete(feed);
    this.#membershipChanges.delete(block);
    this.#withCode.delete(block);
    this.#count(block, -1);
  }

  blocksOf(feed: FeedId): Iterable<PendingBlock> {
    return this.#byFeed.get(feed) ?? [];
  }

  *transactionsOf(feed: FeedId): Iterable<PendingTransaction> {
    for (const { writes } of this.blocksOf(feed))
      for (const write of writes) if (write.kind === 'transaction') yield write;
  }

  *transactions(): Iterable<PendingTransaction> {
    for (const feed of this.#byFeed.keys()) yield* this.transactionsOf(feed);
  }

  /** In the order that a cut would give them. */
  *membershipChanges(): Iterable<{
    author: FeedId;
    change: MembershipChange;
    position: WritePosition;
  }> {
    for (const { feed, seq, writes } of [...this.#membershipChanges].sort(compareStamps)) {
      for (const [index, change] of writes.entries())
        if (change.kind !== 'transaction' && change.kind !== 'barrier')
          yield { author: feed, change, position: { feed, seq, index } };
    }
  }

  firstOf(feed: FeedId): PendingBlock | undefined {
    return this.#byFeed.get(feed)?.at(0);
  }

  find({ feed, seq }: Position): PendingBlock | undefined {
    const queue = this.#byFeed.get(feed);
    for (let low = 0, high = queue?.length ?? 0; low < high; ) {
      const middle = (low + high) >>> 1;
      const block = queue?.at(middle) as PendingBlock;
      if (block.seq === seq) return block;
      if (block.seq < seq) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }

  /** The block that runs next, of those that are decided. */
  next(isDecided: (block: Position) => boolean): PendingBlock | undefined {
    let next: PendingBlock | undefined;
    for (const queue of this.#byFeed.values()) {
      const block = queue.at(0) as PendingBlock;
      if (isDecided(block) && (next === undefined || compareStamps(block, next) < 0)) next = block;
    }
    return next;
  }

  /** The last block of each feed, unless one of these cuts takes it. */
  headsBeyond(cuts: readonly Cut[]): Head[] {
    const taken = new Set(cuts.flatMap((cut) => cut.heads.map((head) => head.hash)));
    return [...this.#byFeed.values()]
      .map((queue) => queue.at(-1) as PendingBlock)
      .filter((block) => !taken.has(block.hash));
  }

  /** Whether a pending change of membership lies within the cut. */
  changesMembership(cut: Cut): boolean {
    return takesAny(cut, this.#membershipChanges);
  }

  runsCode(cut: Cut): boolean {
    return takesAny(cut, this.#withCode);
  }

  #count({ feed, writes, operations, bytes }: PendingBlock, sign: 1 | -1): void {
    this.#operations += sign * operations;
    this.#bytes += sign * bytes;
    const change = sign * writes.filter((write) => write.kind !== 'barrier').length;
    const count = (this.#writesByFeed.get(feed) ?? 0) + change;
    if (count === 0) this.#writesByFeed.delete(feed);
    else this.#writesByFeed.set(feed, count);
  }
}

export function backlogError(): BacklogError {
  return new BacklogError(
    `This replica already holds as many tentative writes as it may (${counted(limits.maxPendingOperations, 'operation')} or ${formatBytes(limits.maxPendingBytes)}). Sync until they are final, then try again.`,
  );
}
