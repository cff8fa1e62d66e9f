import { Queue } from '../base/queue.ts';
import type { Block } from '../consensus/block.ts';
import type { FeedId, Position, SpaceId } from '../consensus/ids.ts';
import type { Backlog } from './backlog.ts';
import type { Draft } from './draft.ts';
import { feedKey } from './layout.ts';
import { encodeFeed, type FeedState } from './rows.ts';

/** How far this replica has got in every feed: its version vector, and what a restart must reread. */
export class Feeds {
  readonly #space: SpaceId;
  readonly #states = new Map<FeedId, FeedState>();
  readonly #unsaved = new Set<FeedState>();
  /** Each feed's blocks with a ballot in an open slot, and the last slot that each speaks of. */
  readonly #openBallots = new Map<FeedId, Queue<{ seq: number; slot: number }>>();
  #clock = 0;

  constructor(space: SpaceId, states: readonly FeedState[]) {
    this.#space = space;
    for (const state of states) {
      this.#states.set(state.feed, state);
      this.#clock = Math.max(this.#clock, state.clock);
    }
  }

  /** The highest clock of any block held. */
  get clock(): number {
    return this.#clock;
  }

  get all(): Iterable<Readonly<FeedState>> {
    return this.#states.values();
  }

  /** Whether a slot has been decided and not yet wholly applied. */
  get isMidSlot(): boolean {
    return [...this.#states.values()].some(({ applied, decided }) => applied < decided);
  }

  /** A feed with no block here stands at 0, with the space's id for its hash. */
  get(feed: FeedId): Readonly<FeedState> {
    return (
      this.#states.get(feed) ?? {
        feed,
        seq: 0,
        hash: this.#space,
        clock: 0,
        followed: 0,
        decided: 0,
        applied: 0,
        live: 1,
        dropped: 0,
        heardAt: 0,
      }
    );
  }

  holds({ feed, seq }: Position): boolean {
    return seq <= (this.#states.get(feed)?.seq ?? 0);
  }

  update(feed: FeedId, change: Partial<FeedState>): void {
    const state: FeedState = Object.assign(this.get(feed), change);
    this.#states.set(feed, state);
    this.#unsaved.add(state);
  }

  extend({ feed, seq, hash, clock, follows }: Block): void {
    // To follow this block is to follow those, so a block names few feeds however many there are.
    for (const other of follows)
      if (other.seq > this.get(other.feed).followed)
        this.update(other.feed, {
          // Mutant missing-dependency: value $ + 1
          followed: other.seq,
        });
    this.update(feed, { seq, hash, clock });
    this.#clock = Math.max(this.#clock, clock);
  }

  hear(feed: FeedId, slot: number): void {
    if (slot > this.get(feed).heardAt) this.update(feed, { heardAt: slot });
  }

  /** The first block of a feed that is not spent. */
  firstLive(feed: FeedId, backlog: Backlog): number {
    const end = this.get(feed).seq + 1;
    return Math.min(
      backlog.firstOf(feed)?.seq ?? end,
      this.#openBallots.get(feed)?.at(0)?.seq ?? end,
    );
  }

  /** Has a restart reread this block for as long as `slot` is open. */
  keepLive({ feed, seq }: Position, slot: number): void {
    const queue = this.#openBallots.get(feed) ?? new Queue();
    queue.push({ seq, slot });
    this.#openBallots.set(feed, queue);
  }

  closeSlot(slot: number): void {
    for (const [feed, queue] of this.#openBallots) {
      const before = queue.length;
      while ((queue.at(0)?.slot ?? Number.POSITIVE_INFINITY) <= slot) queue.shift();
      if (queue.length < before) this.update(feed, {});
      if (queue.length === 0) this.#openBallots.delete(feed);
    }
  }

  save(draft: Draft, backlog: Backlog): void {
    for (const state of this.#unsaved) {
      state.live = this.firstLive(state.feed, backlog);
      draft.set(feedKey(state.feed), encodeFeed(state));
    }
    this.#unsaved.clear();
  }
}
