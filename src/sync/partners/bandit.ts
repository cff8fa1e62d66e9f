// Learns which partners are worth a sync.
import type { FeedId } from '../../consensus/ids.ts';

/** Picks a partner for each round, and is told how it went. */
export interface Chooser {
  /** `chance` is from 0 up to 1. */
  choose(candidates: readonly FeedId[], chance: number): FeedId;
  note(partner: FeedId, result: RoundResult): void;
}

export interface RoundResult {
  /** How many of the two ends got something new. 0 also if the partner was not reached. */
  readonly informed: number;
  /** From the start of this round to that of the next. */
  readonly tookMs: number;
}

/** One that has not been chosen for this many rounds, times the number of candidates, goes first. */
export const starvedAfterLaps = 8;
/** How much the last round counts, against all before it. */
const learningRate = 0.2;
/** What a round that brought nothing still counts for, so that a quiet spell forgets nothing about speed. */
const baseWorth = 0.05;

export class Bandit implements Chooser {
  readonly #arms = new Map<FeedId, { worth: number; round: number }>();
  #round = 0;

  /**
   * Draws in proportion to the square of news a second. Always taking the best would close each region in on
   * itself: the same few partners, with less and less to tell.
   */
  choose(candidates: readonly FeedId[], chance: number): FeedId {
    this.#round++;
    const untried = candidates.filter((feed) => !this.#arms.has(feed));
    if (untried.length > 0) return untried[Math.floor(chance * untried.length)] as FeedId;
    const arms = candidates.map((feed) => ({ feed, worth: 0, round: 0, ...this.#arms.get(feed) }));
    const hungriest = arms.reduce((a, b) => (b.round < a.round ? b : a));
    if (this.#round - hungriest.round > starvedAfterLaps * arms.length) return hungriest.feed;
    let left = chance * arms.reduce((sum, { worth }) => sum + worth ** 2, 0);
    for (const { feed, worth } of arms) {
      left -= worth ** 2;
      if (left < 0) return feed;
    }
    return hungriest.feed;
  }

  note(partner: FeedId, { informed, tookMs }: RoundResult): void {
    const reward = (baseWorth + informed) / Math.max(1, tookMs);
    const worth = this.#arms.get(partner)?.worth ?? reward;
    this.#arms.set(partner, { worth: worth + learningRate * (reward - worth), round: this.#round });
  }
}
