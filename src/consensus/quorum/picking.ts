import type { Gate, Threshold } from './gates.ts';

interface Selection {
  readonly members: ReadonlySet<number>;
  readonly cost: number;
}

/** Members that satisfy a gate, found by taking each threshold's cheapest parts for their weight. */
export function pickMembers(gate: Gate, costOf: (member: number) => number): number[] | undefined {
  const known = new Map<Threshold, Selection | undefined>();
  const pick = (part: Gate): Selection | undefined => {
    if (typeof part === 'number') {
      const cost = costOf(part);
      return Number.isFinite(cost) ? { members: new Set([part]), cost } : undefined;
    }
    if (!known.has(part)) known.set(part, fill(part));
    return known.get(part);
  };
  const fill = ({ needed, parts, weights }: Threshold): Selection | undefined => {
    const offers = parts.flatMap((part, index) => {
      const [found, weight] = [pick(part), weights[index] as number];
      return found && weight > 0 ? { ...found, weight } : [];
    });
    offers.sort((a, b) => a.cost * b.weight - b.cost * a.weight);
    const members = new Set<number>();
    let left = needed;
    for (const offer of offers) {
      if (left <= 0) break;
      left -= offer.weight;
      for (const member of offer.members) members.add(member);
    }
    if (left > 0) return undefined;
    return { members, cost: [...members].reduce((sum, member) => sum + costOf(member), 0) };
  };
  const found = pick(gate);
  return found && [...found.members].sort((a, b) => a - b);
}
