import { at } from '../lists.ts';
import type { Protocol } from '../model.ts';
import { baseline, type Link } from './baseline.ts';
import { Voters } from './voters.ts';

/**
 * The best case for Raft. The contacts of one moment join devices into groups, and a group with a
 * majority commits all that its members hold, in no time. Otherwise writes and news go by gossip.
 */
export const connectedMajority: Protocol = baseline((weights, report) => {
  const voters = new Voters(weights);
  // Sets of writes, as bits.
  const held = weights.map(() => 0n);
  const final = weights.map(() => 0n);

  const learn = (device: number, writes: bigint, commits: bigint): boolean => {
    const isNews = (writes & ~at(held, device)) !== 0n;
    const fresh = commits & ~at(final, device);
    held[device] = at(held, device) | writes;
    final[device] = at(final, device) | commits;
    for (const write of membersOf(fresh)) report(write, device, true);
    return isNews || fresh !== 0n;
  };
  const commitIfMajority = (group: ReadonlySet<number>): void => {
    if (!voters.isMajority((voter) => group.has(voter))) return;
    const writes = [...group].reduce((all, device) => all | at(held, device), 0n);
    for (const device of group) learn(device, writes, writes);
  };

  return {
    write({ device, write }) {
      learn(device, 1n << BigInt(write), 0n);
      commitIfMajority(new Set([device]));
    },
    pull: (from, to) => learn(to, at(held, from), at(final, from)),
    endMoment(links) {
      for (const group of groupsOf(links)) commitIfMajority(group);
    },
  };
});

function membersOf(bits: bigint): number[] {
  const digits = bits.toString(2);
  return [...digits.matchAll(/1/g)].map(({ index }) => digits.length - 1 - index).reverse();
}

function groupsOf(links: readonly Link[]): Set<Set<number>> {
  const groupOf = new Map<number, Set<number>>();
  for (const [a, b] of links) {
    const group = groupOf.get(a) ?? new Set([a]);
    if (group.has(b)) continue;
    for (const device of groupOf.get(b) ?? [b]) group.add(device);
    for (const device of group) groupOf.set(device, group);
  }
  return new Set(groupOf.values());
}
