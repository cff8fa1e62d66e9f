import { limits } from '../base/limits.ts';
import type { FeedId } from '../consensus/ids.ts';
import { toAddress } from './address.ts';
import type { AddressHint } from './frames.ts';

/** Where members say that they listen. These are hints: whoever answers must still prove its key. */
export class AddressBook {
  readonly #hints = new Map<FeedId, AddressHint>();

  get hints(): AddressHint[] {
    return [...this.#hints.values()];
  }

  get(feed: FeedId): AddressHint | undefined {
    return this.#hints.get(feed);
  }

  /** Returns the hints that were news, which are the ones to pass on. */
  merge(hints: readonly AddressHint[]): AddressHint[] {
    return hints.filter((hint) => {
      const known = this.#hints.get(hint.feed);
      const isNews =
        known === undefined ? this.#hints.size < limits.maxMembers : hint.sinceMs > known.sinceMs;
      if (!isNews || toAddress(hint.address) !== hint.address) return false;
      this.#hints.set(hint.feed, hint);
      return true;
    });
  }
}
