import type { FeedId } from './ids.ts';

/** The latest loan of one voter's seat. Each is numbered one above the last. */
export interface Loan {
  readonly seat: FeedId;
  readonly number: number;
  readonly holder: FeedId;
  readonly isReturned: boolean;
}

/**
 * Who holds which seat. A seat changes hands by a record in the feed of the one that gives it up, so
 * it is given up before anyone can take it, and whoever takes it has seen every ballot cast from it.
 */
export class Loans {
  readonly #bySeat = new Map<FeedId, Loan>();

  get all(): Loan[] {
    return [...this.#bySeat.values()];
  }

  of(seat: FeedId): Loan | undefined {
    return this.#bySeat.get(seat);
  }

  /** Keeps the later of this and what is known, so that the order of arrival does not matter. */
  merge(loan: Loan): void {
    const known = this.#bySeat.get(loan.seat);
    const isLater =
      known === undefined ||
      loan.number > known.number ||
      (loan.number === known.number && loan.isReturned);
    if (isLater) this.#bySeat.set(loan.seat, loan);
  }
}
