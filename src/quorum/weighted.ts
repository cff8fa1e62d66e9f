import { assert } from '../base/assert.ts';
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

  return {
    voters,
    weightOf,
    isQuorum: (some) => 2 * weightOf(some) > total,
    beats(backers, others) {
      const lead = weightOf(backers) - weightOf(others);
      if (lead !== 0) return lead > 0;
      const first = voters.find((voter) => backers.includes(voter) || others.includes(voter));
      return first !== undefined && backers.includes(first);
    },
  };
}
