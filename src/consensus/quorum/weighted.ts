import { assert } from '../../base/assert.ts';
import { atLeast } from './gates.ts';
import { pickMembers } from './picking.ts';
import type { QuorumSystem } from './quorum-system.ts';

/** A quorum is more than half of the weight. `weights` is in membership order; zeros do not vote. */
export function weightedMajority(weights: Iterable<readonly [string, number]>): QuorumSystem {
  const weightByVoter = new Map([...weights].filter(([, weight]) => weight !== 0));
  for (const weight of weightByVoter.values()) {
    assert(Number.isSafeInteger(weight) && weight > 0, 'weights are positive integers');
  }
  const voters = [...weightByVoter.keys()];

  const weightOf = (some: readonly string[]): number =>
    some.reduce((sum, voter) => sum + (weightByVoter.get(voter) ?? 0), 0);
  const total = weightOf(voters);

  const quorumWeight = Math.floor(total / 2) + 1;
  const isQuorum = (some: readonly string[]): boolean => 2 * weightOf(some) > total;
  const beats = (backers: readonly string[], others: readonly string[]): boolean => {
    const lead = weightOf(backers) - weightOf(others);
    if (lead !== 0) return lead > 0;
    const first = voters.find((voter) => backers.includes(voter) || others.includes(voter));
    // Mutant tie-wins: value true
    return first !== undefined && backers.includes(first);
  };

  return {
    voters,
    quorumWeight,
    weightOf,
    isQuorum,
    isReadQuorum: isQuorum,
    beats,
    leads: beats,
    pick: (_, costOf) =>
      pickMembers(atLeast(quorumWeight, [...voters.keys()], [...weightByVoter.values()]), (place) =>
        costOf(voters[place] as string),
      )?.map((place) => voters[place] as string),
  };
}
