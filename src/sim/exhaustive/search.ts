// A ballot depends only on its own layer and the one before, and one that some view allows stays
// allowed as others cast theirs. So any run can be sorted layer by layer into a run with the same
// ballots, and a layer that is two behind can be forgotten, but for what it let someone decide.
import { emptyLayer, isVerdicts, type Layers, type SeatBallot, type Window } from './layers.ts';
import type { CutSet, Views } from './views.ts';

/** Stands for every set of ballots that ends in this window and has these earlier decisions. */
export interface State extends Window {
  /** What some view of an earlier round decides. */
  readonly decided: CutSet;
  /** The last step of a shortest run to here. With no `seatBallot`, that step closed a layer. */
  readonly from: State | undefined;
  readonly seatBallot: SeatBallot | undefined;
}

/** Every reachable state, once, in order of how many ballots it takes. */
export function* reachableStates(
  layers: Layers,
  views: Views,
  rounds: number,
): Generator<State, void> {
  const seen = new Set<number>();
  const reach = (state: State, level: State[]): void => {
    const key = keyOf(state, layers);
    if (seen.has(key)) return;
    seen.add(key);
    level.push(state);
    if (state.depth + 1 < 2 * rounds) reach(nextLayer(state, views), level);
  };

  let level: State[] = [];
  const window = { depth: 0, previous: emptyLayer, current: emptyLayer };
  reach({ ...window, decided: 0, from: undefined, seatBallot: undefined }, level);
  while (level.length > 0) {
    const next: State[] = [];
    for (const state of level) {
      yield state;
      const { depth, previous, current, decided } = state;
      const { allowed } = views.any(state);
      for (const seatBallot of layers.possibleAt(depth)) {
        if ((allowed & layers.bitOf(seatBallot)) === 0 || layers.hasCast(current, seatBallot.seat))
          continue;
        const grown = layers.with(current, seatBallot);
        reach({ depth, previous, current: grown, decided, from: state, seatBallot }, next);
      }
    }
    level = next;
  }
}

/** What some view of this round or an earlier one decides. */
export function decidedBy(state: State, views: Views): CutSet {
  return state.decided | views.any(state).decisions;
}

/** How many different sets of ballots the states stand for, by the cuts that they decide. */
export function countBallotSets(
  states: readonly State[],
  layers: Layers,
  views: Views,
  rounds: number,
): Map<CutSet, bigint> {
  const totals = new Map<CutSet, bigint>();
  const pasts = new Map<number, bigint>();
  const add = (counts: Map<number, bigint>, key: number, count: bigint): void =>
    void counts.set(key, (counts.get(key) ?? 0n) + count);
  for (const state of states.toSorted((a, b) => a.depth - b.depth)) {
    const count = pasts.get(keyOf({ ...state, current: emptyLayer }, layers)) ?? 1n;
    if (state.depth + 1 < 2 * rounds) add(pasts, keyOf(nextLayer(state, views), layers), count);
    else add(totals, decidedBy(state, views), count);
  }
  return totals;
}

function nextLayer(state: State, views: Views): State {
  return {
    depth: state.depth + 1,
    previous: state.current,
    current: emptyLayer,
    decided: isVerdicts(state.depth) ? decidedBy(state, views) : state.decided,
    from: state,
    seatBallot: undefined,
  };
}

function keyOf(state: State, layers: Layers): number {
  return layers.keyOf(state) * 2 ** layers.cuts.length + state.decided;
}
