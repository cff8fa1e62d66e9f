// A slot's ballots fall into layers: round 0's votes, round 0's verdicts, round 1's votes, and so on.
import { assert } from '../../base/assert.ts';
import type { Cut } from '../../consensus/cut.ts';
import type { CutId, FeedId } from '../../consensus/ids.ts';
import type { Ballot } from '../../consensus/records.ts';

/** The ballots of one layer, packed: a digit for each seat, 0 while it has cast none. */
export type Layer = number;

/** One seat's ballot within a layer. */
export interface SeatBallot {
  readonly seat: number;
  /** The index of a cut; one past the last is a pass. */
  readonly choice: number;
}

/** A layer with the one before it, which is all that the rules look at together. */
export interface Window {
  /** The index of `current`. */
  readonly depth: number;
  readonly previous: Layer;
  readonly current: Layer;
}

export const emptyLayer: Layer = 0;
export const slot = 1;
export const parent = 'parent' as CutId;

const cutNames = ['x', 'y', 'z', 'w'];

export function isVerdicts(depth: number): boolean {
  return depth % 2 === 1;
}

export function roundAt(depth: number): number {
  return depth >> 1;
}

/** Packs and unpacks the layers of one configuration. */
export class Layers {
  readonly seats: readonly FeedId[];
  readonly cuts: readonly Cut[];
  readonly #base: number;
  readonly #count: number;
  readonly #seatBallots = new Map<Layer, SeatBallot[]>();
  /** Every ballot that could be written in a layer of votes, and in one of verdicts. */
  readonly #possible: readonly [SeatBallot[], SeatBallot[]];

  constructor(voters: readonly string[], cuts: number) {
    assert(
      cuts <= cutNames.length && voters.length * (cuts + 1) < 32,
      'a set of ballots fits a word',
    );
    this.seats = voters as FeedId[];
    this.cuts = cutNames.slice(0, cuts).map((id) => ({ id: id as CutId, parent, heads: [] }));
    this.#base = cuts + 2;
    this.#count = this.#base ** voters.length;
    const upTo = (length: number): SeatBallot[] =>
      voters.flatMap((_, seat) => Array.from({ length }, (_, choice) => ({ seat, choice })));
    this.#possible = [upTo(cuts), upTo(cuts + 1)];
  }

  possibleAt(depth: number): readonly SeatBallot[] {
    return this.#possible[isVerdicts(depth) ? 1 : 0];
  }

  seatBallotsOf(layer: Layer): readonly SeatBallot[] {
    let seatBallots = this.#seatBallots.get(layer);
    if (seatBallots === undefined) {
      seatBallots = this.seats
        .map((_, seat) => ({ seat, choice: this.#digit(layer, seat) - 1 }))
        .filter(({ choice }) => choice >= 0);
      this.#seatBallots.set(layer, seatBallots);
    }
    return seatBallots;
  }

  hasCast(layer: Layer, seat: number): boolean {
    return this.#digit(layer, seat) > 0;
  }

  with(layer: Layer, { seat, choice }: SeatBallot): Layer {
    return layer + (choice + 1) * this.#base ** seat;
  }

  without(layer: Layer, { seat, choice }: SeatBallot): Layer {
    return layer - (choice + 1) * this.#base ** seat;
  }

  /** A ballot's bit in a set of ballots. */
  bitOf({ seat, choice }: SeatBallot): number {
    return 1 << (seat * (this.#base - 1) + choice);
  }

  bitsOfSeat(seat: number): number {
    return this.bitOf({ seat, choice: 0 }) * (2 ** (this.#base - 1) - 1);
  }

  keyOf({ depth, previous, current }: Window): number {
    return (depth * this.#count + previous) * this.#count + current;
  }

  ballotOf(depth: number, { seat, choice }: SeatBallot): Ballot {
    const round = roundAt(depth);
    const from = this.seats[seat] as FeedId;
    const cut = this.cuts[choice];
    if (cut === undefined) return { kind: 'pass', slot, parent, round, seat: from };
    return isVerdicts(depth)
      ? { kind: 'confirm', cutId: cut.id, slot, parent, round, seat: from }
      : { kind: 'vote', cut, slot, parent, round, seat: from };
  }

  ballotsOf({ depth, previous, current }: Window): Ballot[] {
    return [
      ...this.seatBallotsOf(previous).map((seatBallot) => this.ballotOf(depth - 1, seatBallot)),
      ...this.seatBallotsOf(current).map((seatBallot) => this.ballotOf(depth, seatBallot)),
    ];
  }

  #digit(layer: Layer, seat: number): number {
    return Math.floor(layer / this.#base ** seat) % this.#base;
  }
}
