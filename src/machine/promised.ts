import type { FeedId } from '../consensus/ids.ts';
import { debitsIn } from './escrow.ts';
import type { StateKey } from './keys.ts';
import type { PendingTransaction } from './pending.ts';

/** What undecided writes may take out of their writers' escrow. One that fails in the tentative view may yet commit, so all count. */
export class PromisedEscrow {
  readonly #amounts = new Map<string, number>();

  of(feed: FeedId, counter: StateKey): number {
    return this.#amounts.get(feed + counter) ?? 0;
  }

  count({ feed, transaction }: PendingTransaction, sign: 1 | -1): void {
    for (const { counter, amount } of debitsIn(transaction)) {
      const sum = this.of(feed, counter) + sign * amount;
      if (sum === 0) this.#amounts.delete(feed + counter);
      else this.#amounts.set(feed + counter, sum);
    }
  }
}
