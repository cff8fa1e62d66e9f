import type { QuorumSystem } from '../../consensus/quorum/quorum-system.ts';
import { emptyLayer, type Layer, type Layers, type Window } from './layers.ts';
import type { Views } from './views.ts';

/** The minimal quorums, as lists of seats. */
export function minimalQuorums(quorums: QuorumSystem): number[][] {
  const { voters } = quorums;
  const isQuorum = (seats: number[]): boolean =>
    quorums.isQuorum(seats.map((seat) => voters[seat] as string));
  return Array.from({ length: 2 ** voters.length }, (_, bits) =>
    [...voters.keys()].filter((seat) => bits & (1 << seat)),
  ).filter(
    (seats) =>
      isQuorum(seats) && !seats.some((spare) => isQuorum(seats.filter((seat) => seat !== spare))),
  );
}

/**
 * Whether the `live` seats alone, sharing all that is known of the last round, can decide in it or
 * in the next. `round` is that round's verdicts, after its votes.
 */
export function canDecide(
  round: Window,
  live: readonly number[],
  layers: Layers,
  views: Views,
): boolean {
  const fill = (depth: number, previous: Layer, start: Layer, favourite: number): Layer =>
    live.reduce((current, seat) => {
      const { allowed } = views.whole({ depth, previous, current });
      const seatBallot = [{ seat, choice: favourite }, ...layers.possibleAt(depth)].find(
        (possible) => possible.seat === seat && allowed & layers.bitOf(possible),
      );
      return seatBallot === undefined ? current : layers.with(current, seatBallot);
    }, start);
  const finish = (window: Window, before: Layer, favourite: number): Window => {
    const { depth } = window;
    const previous = fill(depth - 1, before, window.previous, favourite);
    return { depth, previous, current: fill(depth, previous, window.current, favourite) };
  };
  const next = { depth: round.depth + 2, previous: emptyLayer, current: emptyLayer };
  return layers.cuts.some((_, favourite) => {
    const last = finish(round, emptyLayer, favourite);
    if (views.whole(last).decisions !== 0) return true;
    return views.whole(finish(next, last.current, favourite)).decisions !== 0;
  });
}
