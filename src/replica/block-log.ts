import type { Hash } from '../base/crypto.ts';
import { Queue } from '../base/queue.ts';
import type { Block } from '../consensus/block.ts';
import { compareStamps, type Head } from '../consensus/cut.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import { readBlocks, storedHash } from './blocks.ts';
import type { FeedState, Span } from './rows.ts';
import type { View } from './view.ts';

/** Enough that a peer which keeps up is served from memory. */
const maxRecentBytes = 4 << 20;
const maxRecentBlocks = 1_024;

/** The blocks that are on disk, flushed: the only ones that a peer may be told of. */
export class BlockLog {
  readonly #currentView: () => View;
  readonly #heads = new Map<FeedId, Head>();
  readonly #dropped = new Map<FeedId, number>();
  readonly #recentByFeed = new Map<FeedId, Queue<Block>>();
  #recent = new Queue<Block>();
  #recentBytes = 0;
  #readers = 0;

  /** The log and the view must change at the same moment. */
  constructor(currentView: () => View, feeds: Iterable<FeedState>) {
    this.#currentView = currentView;
    this.reset(feeds);
  }

  get heads(): ReadonlyMap<FeedId, Head> {
    return this.#heads;
  }

  get dropped(): Position[] {
    return [...this.#dropped].map(([feed, seq]) => ({ feed, seq }));
  }

  /** Whether a peer is being sent what it lacks, so that dropping blocks now could undo its progress. */
  get isBeingRead(): boolean {
    return this.#readers > 0;
  }

  holds({ feed, seq }: Position): boolean {
    return seq <= (this.#heads.get(feed)?.seq ?? 0);
  }

  hasDropped({ feed, after }: Pick<Span, 'feed' | 'after'>): boolean {
    return after < (this.#dropped.get(feed) ?? 0);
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

  /** Call only after the flush. */
  publish(blocks: readonly Block[], dropped: readonly Position[]): void {
    for (const { feed, seq } of dropped) this.#dropped.set(feed, seq);
    for (const block of blocks) {
      const { feed, seq, hash } = block;
      this.#heads.set(feed, { feed, seq, hash });
      const ofFeed = this.#recentByFeed.get(feed) ?? new Queue();
      this.#recentByFeed.set(feed, ofFeed);
      ofFeed.push(block);
      this.#recent.push(block);
      this.#recentBytes += block.bytes.length;
    }
    while (this.#recentBytes > maxRecentBytes || this.#recent.length > maxRecentBlocks) {
      const oldest = this.#recent.shift() as Block;
      this.#recentByFeed.get(oldest.feed)?.shift();
      this.#recentBytes -= oldest.bytes.length;
    }
  }

  async whileReading(work: () => Promise<void>): Promise<void> {
    this.#readers++;
    await work().finally(() => this.#readers--);
  }

  /** Undefined if the block was dropped too long ago. */
  async hashAt({ feed, seq }: Position): Promise<Hash | undefined> {
    const head = this.#heads.get(feed);
    const view = this.#currentView().retain();
    try {
      return head && (await storedHash(view.committed, head, seq));
    } finally {
      view.release();
    }
  }

  /** In causal order, and as of the call: no span may have been dropped by then, but any may be later. */
  async *read(spans: readonly Span[]): AsyncGenerator<Block, void> {
    const view = this.#currentView().retain();
    try {
      yield* readBlocks(view.committed, spans, (span, limit) => this.#fromMemory(span, limit));
    } finally {
      view.release();
    }
  }

  /** What `read` would give, if the blocks are few and all in memory. */
  readAtOnce(spans: readonly Span[], maxBlocks: number): Block[] | undefined {
    const blocks: Block[] = [];
    for (const span of spans) {
      const fits = blocks.length + span.through - span.after <= maxBlocks;
      const found = fits ? this.#fromMemory(span, maxBlocks) : undefined;
      if (found === undefined) return undefined;
      blocks.push(...found);
    }
    return blocks.sort(compareStamps);
  }

  #fromMemory({ feed, after, through }: Span, limit: number): Block[] | undefined {
    const recent = this.#recentByFeed.get(feed);
    const offset = after + 1 - (recent?.at(0)?.seq ?? Number.POSITIVE_INFINITY);
    if (recent === undefined || offset < 0) return undefined;
    return Array.from(
      { length: Math.min(limit, through - after) },
      (_, index) => recent.at(offset + index) as Block,
    );
  }
}
