import { at, sum, upTo } from '../lists.ts';

/** Weighs the devices that pass a test. */
export class Voters {
  readonly total: number;
  readonly #weights: readonly number[];
  readonly #voters: readonly number[];

  constructor(weights: readonly number[]) {
    this.total = sum(weights);
    this.#weights = weights;
    this.#voters = upTo(weights.length).filter((device) => at(weights, device) > 0);
  }

  weigh(counts: (device: number) => boolean): number {
    let weight = 0;
    for (const voter of this.#voters) if (counts(voter)) weight += at(this.#weights, voter);
    return weight;
  }

  isMajority(counts: (device: number) => boolean): boolean {
    return 2 * this.weigh(counts) > this.total;
  }
}
