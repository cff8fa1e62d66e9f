// The exhaustive check of one slot. It holds no copy of the rules: views.ts asks the shipped ones.

import type { QuorumSystem } from '../../consensus/quorum/quorum-system.ts';
import type { Ballot, Rule } from '../../consensus/records.ts';
import { ballotsTo, describeBallot, describeViews, runTo } from './counterexample.ts';
import { emptyLayer, isVerdicts, Layers, roundAt } from './layers.ts';
import { canDecide, minimalQuorums } from './progress.ts';
import { countBallotSets, decidedBy, reachableStates, type State } from './search.ts';
import { type CutSet, Views } from './views.ts';

export interface SlotConfiguration {
  readonly rule: Rule;
  readonly quorums: QuorumSystem;
  /** How many candidates there are. */
  readonly cuts: number;
  readonly rounds: number;
}

export type Invariant =
  | 'no two views decide differently'
  | 'a round has at most one winner'
  | 'no seat casts twice'
  | 'any quorum can decide by the next round';

export interface Violation {
  readonly invariant: Invariant;
  /** No shorter sequence breaks the invariant. */
  readonly ballots: readonly Ballot[];
  /** The ballots, a line each, and then what is wrong with them. */
  readonly story: string;
}

export interface SlotReport {
  /** The first of each kind. A disagreement ends the search, and leaves the counts short. */
  readonly violations: readonly Violation[];
  /** The reachable sets of ballots, and those among them that some view can decide from. */
  readonly states: bigint;
  readonly decidedStates: bigint;
  /** What the search visited to cover those, and the views that it put to the rules. */
  readonly visited: number;
  readonly views: number;
  /** The rounds in which a decision can come when no earlier round has one. */
  readonly decidingRounds: readonly number[];
}

/** Checks every set of ballots that voters can reach, each acting on any part of what was cast. */
export function checkSlot({ rule, quorums, cuts, rounds }: SlotConfiguration): SlotReport {
  const layers = new Layers(quorums.voters, cuts);
  const views = new Views(layers, rule, quorums);
  const checks = invariants(layers, views, quorums);
  const violations = new Map<Invariant, Violation>();
  const states: State[] = [];
  const decidingRounds = new Set<number>();

  for (const state of reachableStates(layers, views, rounds)) {
    states.push(state);
    if (state.decided === 0 && decidedBy(state, views) !== 0)
      decidingRounds.add(roundAt(state.depth));
    for (const [invariant, check] of checks) {
      const faults = violations.has(invariant) ? undefined : check(state);
      if (faults === undefined) continue;
      const ballots = ballotsTo(state, layers);
      const lines = ballots.map((ballot) => `round ${ballot.round}: ${describeBallot(ballot)}`);
      violations.set(invariant, { invariant, ballots, story: [...lines, ...faults].join('\n') });
    }
    if (violations.has('no two views decide differently')) break;
  }

  const counts = countBallotSets(states, layers, views, rounds);
  const total = [...counts.values()].reduce((sum, count) => sum + count, 0n);
  return {
    violations: [...violations.values()],
    states: total,
    decidedStates: total - (counts.get(0) ?? 0n),
    visited: states.length,
    views: views.count,
    decidingRounds: [...decidingRounds].sort((a, b) => a - b),
  };
}

/** Says what is wrong with a state, if anything is. */
type Check = (state: State) => string[] | undefined;

function invariants(layers: Layers, views: Views, quorums: QuorumSystem): [Invariant, Check][] {
  const agreement: Check = (state) =>
    hasSeveral(decidedBy(state, views))
      ? describeViews(runTo(state), 'decisions', layers, views)
      : undefined;
  const oneWinner: Check = (state) =>
    hasSeveral(views.any(state).winners)
      ? describeViews([state], 'winners', layers, views)
      : undefined;
  const once: Check = (state) => {
    const { allowed } = views.any(state);
    const again = layers
      .seatBallotsOf(state.current)
      .find(({ seat }) => allowed & layers.bitsOfSeat(seat));
    return again && [`${layers.seats[again.seat]} may cast another`];
  };
  const liveQuorums = minimalQuorums(quorums);
  const progress: Check = (state) => {
    // A round that nobody has entered was judged as the one before it.
    const isEntered = state.previous !== emptyLayer || roundAt(state.depth) === 0;
    if (!isVerdicts(state.depth) || !isEntered) return undefined;
    const stuck = liveQuorums.find((live) => !canDecide(state, live, layers, views));
    return (
      stuck && [`${stuck.map((seat) => layers.seats[seat]).join(' and ')} cannot decide alone`]
    );
  };
  return [
    ['no two views decide differently', agreement],
    ['a round has at most one winner', oneWinner],
    ['no seat casts twice', once],
    ['any quorum can decide by the next round', progress],
  ];
}

function hasSeveral(cuts: CutSet): boolean {
  return (cuts & (cuts - 1)) !== 0;
}
