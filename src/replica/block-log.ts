import type { Hash } from '../base/crypto.ts';
import { damaged } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import type { RowSource } from '../base/range.ts';
import { sortedMap } from '../base/sorted-map.ts';
import { Block } from '../protocol/block.ts';
import { compareStamps, type Head, type Stamp } from '../protocol/cut.ts';
import type { FeedId, Position } from '../protocol/ids.ts';
import { blockKey, fromDisk } from './layout.ts';
import type { FeedState, Span } from './rows.ts';

/** Enough that a peer which keeps up is served from memory. */
const maxRecentBytes = 4 << 20;
const maxRecentBlocks = 1_024;
/** Shared among the feeds that are being read at once. */
const readAheadBlocks = 512;

/** A block that was asked for has been dropped. */
export class DroppedError extends Error {}

/** The hash of a feed's block, if it or the block after it is still stored. */
export async function storedHash(
  rows: RowSource,
  head: Head,
  seq: number,
): Promise<Hash | undefined> {
  if (seq === head.seq) return head.hash;
  const next = await rows.get(blockKey({ feed: head.feed, seq: seq + 1 }));
  return next && fromDisk(() => new Block(next)).previous;
}

/** The blocks that are on disk, flushed: the only ones that a peer may be told of. */
export class BlockLog {
  readonly #store: RowSource;
  readonly #heads = new Map<FeedId, Head>();
  readonly #dropped = new Map<FeedId, number>();
  #recent = new Queue<Block>();
  readonly #recentByFeed = new Map<FeedId, Queue<Block>>();
  #recentBytes = 0;
  #readers = 0;

  constructor(store: RowSource, feeds: Iterable<FeedState>) {
    this.#store = store;
    this.reset(feeds);
  }

  /** For when the store has moved by other means than a step. */
  reset(feeds: Iterable<FeedState>): void {
    this.#recent = new Queue();
    this.#recentByFeed.clear();
    this.#recentBytes = 0;
    for (const { feed, seq, hash, dropped } of feeds) {
      this.#heads.set(feed, { feed, seq, hash });
      this.#dropped.set(feed, dropped);
    }
  }

  /** Whether a peer is being sent what it lacks, so that dropping blocks now could undo its progress. */
  get isBeingRead(): boolean {
    return this.#readers > 0;
  }

  async whileReading(work: () => Promise<void>): Promise<void> {
    this.#readers++;
    await work().finally(() => this.#readers--);
  }

  noteDropped({ feed, seq }: Position): void {
    this.#dropped.set(feed, seq);
  }

  hasDropped({ feed, after }: Span): boolean {
    return after < (this.#dropped.get(feed) ?? 0);
  }

  get heads(): ReadonlyMap<FeedId, Head> {
    return this.#heads;
  }

  holds({ feed, seq }: Position): boolean {
    return seq <= (this.#heads.get(feed)?.seq ?? 0);
  }

  /** What lies beyond a version vector. */
  spansBeyond(seqOf: (feed: FeedId) => number): Span[] {
    const spans: Span[] = [];
    for (const { feed, seq } of this.#heads.values()) {
      const after = seqOf(feed);
      if (after < seq) spans.push({ feed, after, through: seq });
    }
    return spans;
  }

  /** Call only after the flush. */
  publish(block: Block): void {
    const { feed, seq, hash } = block;
    this.#heads.set(feed, { feed, seq, hash });
    const ofFeed = this.#recentByFeed.get(feed) ?? new Queue();
    this.#recentByFeed.set(feed, ofFeed);
    ofFeed.push(block);
    this.#recent.push(block);
    this.#recentBytes += block.bytes.length;
    while (this.#recentBytes > maxRecentBytes || this.#recent.length > maxRecentBlocks) {
      const oldest = this.#recent.shift() as Block;
      this.#recentByFeed.get(oldest.feed)?.shift();
      this.#recentBytes -= oldest.bytes.length;
    }
  }

  /** Undefined if the block was dropped too long ago. */
  async hashAt({ feed, seq }: Position): Promise<Hash | undefined> {
    const head = this.#heads.get(feed);
    return head && storedHash(this.#store, head, seq);
  }

  /** The blocks of these spans in causal order, which is also the order in which a cut runs them. */
  async *read(spans: readonly Span[]): AsyncGenerator<Block, void> {
    const pageSize = Math.ceil(readAheadBlocks / spans.length);
    const cursors = sortedMap<Stamp, { page: Block[]; index: number; span: Span }>(compareStamps);
    const open = async (span: Span): Promise<void> => {
      if (span.after >= span.through) return;
      const page = await this.#page(span, pageSize);
      cursors.set(page[0] as Block, { page, index: 0, span });
    };
    for (const span of spans) await open(span);
    for (
      let first = cursors.nextHigherPair(undefined);
      first;
      first = cursors.nextHigherPair(undefined)
    ) {
      const [block, cursor] = first as [Block, (typeof first)[1]];
      cursors.delete(block);
      yield block;
      const next = cursor.page[++cursor.index];
      if (next === undefined) await open({ ...cursor.span, after: block.seq });
      else cursors.set(next, cursor);
    }
  }

  /** The first blocks of a span that is not empty. */
  async #page({ feed, after, through }: Span, limit: number): Promise<Block[]> {
    const recent = this.#recentByFeed.get(feed);
    const offset = after + 1 - (recent?.at(0)?.seq ?? Number.POSITIVE_INFINITY);
    if (recent !== undefined && offset >= 0) {
      const length = Math.min(limit, through - after);
      return Array.from({ length }, (_, index) => recent.at(offset + index) as Block);
    }
    const range = {
      gte: blockKey({ feed, seq: after + 1 }),
      lt: blockKey({ feed, seq: through + 1 }),
    };
    const rows = await this.#store.page({ ...range, reverse: false }, limit);
    const blocks = rows.map(([, bytes]) => fromDisk(() => new Block(bytes)));
    if (blocks.length === 0 || blocks.some((block, index) => block.seq !== after + 1 + index)) {
      if (this.hasDropped({ feed, after, through })) throw new DroppedError();
      throw damaged(`A block after number ${after} of feed ${feed} is missing.`);
    }
    return blocks;
  }
}
