import { type Gate, holds, membersUnder, type QuorumRule } from './gates.ts';
import { pickMembers } from './picking.ts';
import type { QuorumSystem } from './quorum-system.ts';
import { weightedMajority } from './weighted.ts';

/** A rule as a quorum system: a cut wins only with a whole quorum. `weights` serve to rank those that have none. */
export function gatedSystem(
  { members, read, write }: QuorumRule,
  weights: readonly number[] = members.map(() => 1),
): QuorumSystem {
  const counted = membersUnder([read, write]);
  const byWeight = weightedMajority(
    members.map((member, place) => [member, counted.has(place) ? (weights[place] as number) : 0]),
  );
  const satisfies = (gate: Gate, some: readonly string[]): boolean => {
    const present = new Set(some);
    return holds(gate, (place) => present.has(members[place] as string));
  };
  const isQuorum = (some: readonly string[]): boolean => satisfies(write, some);
  return {
    voters: byWeight.voters,
    quorumWeight: undefined,
    weightOf: byWeight.weightOf,
    isQuorum,
    isReadQuorum: (some) => satisfies(read, some),
    beats: isQuorum,
    leads: (backers, others) =>
      isQuorum(backers) || (!isQuorum(others) && byWeight.leads(backers, others)),
    pick: (purpose, costOf) =>
      pickMembers(purpose === 'read' ? read : write, (place) =>
        costOf(members[place] as string),
      )?.map((place) => members[place] as string),
  };
}
