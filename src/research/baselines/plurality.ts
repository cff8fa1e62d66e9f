import { at, sum } from '../lists.ts';

/**
 * The candidate that nobody can overtake, were all the silent weight to join one rival. That
 * includes a rival not seen yet, for which `winsTie` is given undefined.
 */
export function pluralityWinner<Candidate>(
  weights: readonly number[],
  votes: readonly (Candidate | undefined)[],
  winsTie: (candidate: Candidate, rival: Candidate | undefined) => boolean,
): Candidate | undefined {
  const support = new Map<Candidate, number>();
  for (const [device, vote] of votes.entries()) {
    if (vote !== undefined) support.set(vote, (support.get(vote) ?? 0) + at(weights, device));
  }
  const silent = sum(weights) - sum([...support.values()]);
  const rivals = [...support, [undefined, 0] as const];
  for (const [candidate, weight] of support) {
    const isAhead = rivals.every(([rival, rivalWeight]) => {
      const lead = weight - rivalWeight - silent;
      return rival === candidate || lead > 0 || (lead === 0 && winsTie(candidate, rival));
    });
    if (isAhead) return candidate;
  }
  return undefined;
}
