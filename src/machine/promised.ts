import type { FeedId } from '../consensus/ids.ts';
import type { StateKey } from './keys.ts';
import { debitsIn } from './mutations.ts';
import type { PendingTransaction } from './pending.ts';

/** What undecided writes may yet debit. One that fails in the tentative view may still commit, so all count. */
export class PromisedDebits {
  readonly #amounts = new Map<string, number>();

  of(feed: FeedId, key: StateKey): number {
    return this.#amounts.get(feed + key) ?? 0;
  }

  count({ feed, transaction }: PendingTransaction, sign: 1 | -1): void {
    for (const { key, amount } of debitsIn(transaction)) {
      const sum = this.of(feed, key) + sign * amount;
      if (sum === 0) this.#amounts.delete(feed + key);
      else this.#amounts.set(feed + key, sum);
    }
  }
}
