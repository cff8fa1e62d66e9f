import type { Cut } from '../../consensus/cut.ts';
import type { CutId } from '../../consensus/ids.ts';
import type { QuorumSystem } from '../../consensus/quorum/quorum-system.ts';
import type { Ballot, Rule } from '../../consensus/records.ts';
import { decisionOf, isAllowed, winnerOf } from '../../consensus/rules.ts';
import { InformedElection, NarrowElection } from './elections.ts';
import { type Layers, roundAt, type SeatBallot, type Window } from './layers.ts';

/** A set of cuts, with a bit for each. */
export type CutSet = number;

/** What the rules let someone conclude. */
export interface Conclusions {
  /** The ballots that may be cast in the window's current layer, with a bit for each. */
  readonly allowed: number;
  readonly winners: CutSet;
  readonly decisions: CutSet;
}

/**
 * Puts each view of a window to the shipped rules, once. A view is any subset of the ballots, except
 * that a voter knows whether it has cast this very ballot. A replica's knowledge is causally closed
 * and includes all its own ballots, so it is always one of these.
 */
export class Views {
  readonly #layers: Layers;
  readonly #rule: Rule;
  readonly #quorums: QuorumSystem;
  readonly #cuts: ReadonlyMap<CutId, Cut>;
  readonly #known = new Map<number, { whole: Conclusions; any: Conclusions }>();

  constructor(layers: Layers, rule: Rule, quorums: QuorumSystem) {
    this.#layers = layers;
    this.#rule = rule;
    this.#quorums = quorums;
    this.#cuts = new Map(layers.cuts.map((cut) => [cut.id, cut]));
  }

  get count(): number {
    return this.#known.size;
  }

  /** What follows from all of the window's ballots. */
  whole(window: Window): Conclusions {
    return this.#lookUp(window).whole;
  }

  /** What follows from at least one view of them. */
  any(window: Window): Conclusions {
    return this.#lookUp(window).any;
  }

  /** A view that leads to a conclusion, and from which no ballot can be spared. */
  leanest(window: Window, leadsThere: (conclusions: Conclusions) => boolean): Ballot[] {
    const leaner = this.#oneFewer(window).find(({ view }) => leadsThere(this.any(view)));
    return leaner ? this.leanest(leaner.view, leadsThere) : this.#layers.ballotsOf(window);
  }

  #lookUp(window: Window): { whole: Conclusions; any: Conclusions } {
    const key = this.#layers.keyOf(window);
    const known = this.#known.get(key);
    if (known !== undefined) return known;
    const whole = this.#ask(window);
    let { allowed, winners, decisions } = whole;
    for (const { view, hiddenSeat } of this.#oneFewer(window)) {
      const partial = this.any(view);
      const ownBits = hiddenSeat === undefined ? 0 : this.#layers.bitsOfSeat(hiddenSeat);
      allowed |= partial.allowed & ~ownBits;
      winners |= partial.winners;
      decisions |= partial.decisions;
    }
    const found = { whole, any: { allowed, winners, decisions } };
    this.#known.set(key, found);
    return found;
  }

  #oneFewer({ depth, previous, current }: Window): { view: Window; hiddenSeat?: number }[] {
    const layers = this.#layers;
    return [
      ...layers.seatBallotsOf(previous).map((seatBallot) => ({
        view: { depth, previous: layers.without(previous, seatBallot), current },
      })),
      ...layers.seatBallotsOf(current).map((seatBallot) => ({
        view: { depth, previous, current: layers.without(current, seatBallot) },
        hiddenSeat: seatBallot.seat,
      })),
    ];
  }

  #ask(window: Window): Conclusions {
    const { depth } = window;
    const layers = this.#layers;
    const ballots = layers.ballotsOf(window);
    const narrow = new NarrowElection(depth, ballots);
    const mayCast = (seatBallot: SeatBallot): boolean =>
      isAllowed(layers.ballotOf(depth, seatBallot), narrow, this.#rule, this.#quorums);
    let allowed = 0;
    for (const seatBallot of layers.possibleAt(depth))
      if (mayCast(seatBallot)) allowed |= layers.bitOf(seatBallot);

    const ofRound = ballots.filter(({ round }) => round === roundAt(depth));
    const decision = decisionOf(
      new InformedElection(this.#cuts, ofRound),
      this.#rule,
      this.#quorums,
    );
    // A view with verdicts has the winners of the view without them.
    const isAllVotes = ofRound.length === ballots.length && ofRound.every(isVote);
    const winners = isAllVotes ? this.#winnersOf(ofRound, roundAt(depth)) : 0;
    return { allowed, winners, decisions: this.#setOf(decision?.id) };
  }

  /** Lets each vote arrive first in turn, or one winner could hide behind another. */
  #winnersOf(votes: readonly Ballot[], round: number): CutSet {
    let winners = 0;
    for (const first of votes) {
      const election = new InformedElection(this.#cuts, [first, ...votes]);
      winners |= this.#setOf(winnerOf(election.round(round), this.#quorums));
    }
    return winners;
  }

  #setOf(id: CutId | undefined): CutSet {
    return id === undefined ? 0 : 1 << this.#layers.cuts.findIndex((cut) => cut.id === id);
  }
}

function isVote(ballot: Ballot): boolean {
  return ballot.kind === 'vote';
}
