// A d-space for any number of members. The virtual nodes are the corners of a hypercube, and a member
// owns the zone of those whose numbers end in the bits of its place. Zones split in one fixed order,
// the largest first, so the list of members is all the state there is, and no zone is more than twice another.
import type { QuorumRule } from './gates.ts';
import { dSpace } from './structures.ts';

/** The ratio of lines to their length is two to this power, at most. */
export const maxRatioBits = 16;

/** The first bits, and every other one after them, say which line a node is on. */
const choosesLine = (bit: number, ratioBits: number): boolean =>
  bit < ratioBits || (bit - ratioBits) % 2 === 0;

/** The places of the members on each line. One whose zone has yet to split may be on two. */
export function zoneLines(count: number, ratioBits: number): number[][] {
  const depth = count > 1 ? 32 - Math.clz32(count - 1) : 0;
  const lines: Set<number>[] = [];
  for (let node = 0; node < 2 ** depth; node++) {
    let line = 0;
    for (let bit = 0; bit < depth; bit++)
      if (choosesLine(bit, ratioBits)) line = 2 * line + ((node >> bit) & 1);
    const owners = lines[line] ?? new Set();
    lines[line] = owners.add(node < count ? node : node - 2 ** (depth - 1));
  }
  return [...new Map(lines.map((line) => [[...line].join(), [...line]])).values()];
}

/** Its members are listed line by line, as a diagram wants them. */
export function zonedRule(owners: readonly string[], ratioBits: number): QuorumRule {
  const lines = zoneLines(owners.length, ratioBits);
  const places = new Map([...new Set(lines.flat())].map((owner, place) => [owner, place]));
  return {
    members: [...places.keys()].map((owner) => owners[owner] as string),
    ...dSpace(lines.map((line) => line.map((owner) => places.get(owner) as number))),
  };
}

/**
 * The owners once the voters are these. A joiner takes half of a largest zone. A leaver's zone goes to
 * the last owner, whose own merges with its other half. Nobody else moves.
 */
export function rezoned<T>(owners: readonly T[], voters: readonly T[]): T[] {
  const [staying, before] = [new Set(voters), new Set(owners)];
  const next = [...owners];
  for (let place = next.length - 1; place >= 0; place--) {
    if (staying.has(next[place] as T)) continue;
    next[place] = next.at(-1) as T;
    next.pop();
  }
  return [...next, ...voters.filter((voter) => !before.has(voter))];
}
