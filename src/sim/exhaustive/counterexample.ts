// Describes a state that breaks an invariant, and the shortest run to it.
import type { Ballot } from '../../consensus/records.ts';
import type { Layers } from './layers.ts';
import type { State } from './search.ts';
import type { Views } from './views.ts';

/** The states along a shortest run to this one, first to last. */
export function runTo(state: State | undefined): State[] {
  return state === undefined ? [] : [...runTo(state.from), state];
}

export function ballotsTo(state: State, layers: Layers): Ballot[] {
  return runTo(state).flatMap(({ depth, seatBallot }) =>
    seatBallot ? [layers.ballotOf(depth, seatBallot)] : [],
  );
}

export function describeBallot(ballot: Ballot): string {
  if (ballot.kind === 'pass') return `${ballot.seat} passes`;
  return ballot.kind === 'vote'
    ? `${ballot.seat} votes ${ballot.cut.id}`
    : `${ballot.seat} confirms ${ballot.cutId}`;
}

/** For each cut that is won or decided among these states, the least that one must know to see it. */
export function describeViews(
  states: readonly State[],
  conclusion: 'winners' | 'decisions',
  layers: Layers,
  views: Views,
): string[] {
  return layers.cuts.flatMap(({ id }, index) => {
    const includesCut = (found: Record<typeof conclusion, number>): boolean =>
      (found[conclusion] & (1 << index)) !== 0;
    const state = states.find((candidate) => includesCut(views.any(candidate)));
    if (state === undefined) return [];
    const known = views.leanest(state, includesCut);
    const verb = conclusion === 'winners' ? 'wins' : 'is decided in';
    return `${id} ${verb} round ${known[0]?.round} for one who knows: ${known.map(describeBallot).join(', ')}`;
  });
}
