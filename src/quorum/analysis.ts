// What a rule costs and survives, when members fail independently.
import { InvalidInputError } from '../base/errors.ts';
import { shortList } from '../base/words.ts';
import { always, Diagram, type Node, never, TooIntricateError } from './diagram.ts';
import { type Gate, holds, type QuorumRule } from './gates.ts';

export interface Figures {
  readonly availability: number;
  /** 0 if it is exact; else the half-width of a 95% interval. */
  readonly error: number;
  /** The rest are missing if the rule is too intricate. */
  readonly smallest?: readonly number[];
  /** The busiest member's share of the calls, with quorums picked as evenly as can be, lies between these. */
  readonly load?: readonly [least: number, most: number];
  /** A smallest set whose failure blocks it, and how many of that size there are. */
  readonly blocker?: readonly number[];
  readonly blockers?: number;
}

/** The work, in members or nodes visited, that sampling and balancing may take. */
const effort = 2e7;

/** Throws unless every write quorum meets every other, and every read quorum. */
export function checkIntersection({ members, read, write }: QuorumRule): void {
  if (!holds(write, () => true) || !holds(read, () => true))
    throw new InvalidInputError(
      'The rule has no quorum, even with every member up. Lower its thresholds.',
    );
  for (const other of new Set([write, read])) {
    const diagram = new Diagram();
    const apart = diagram.both(diagram.of(write), diagram.of(other, true));
    if (apart === never) continue;
    const taken = new Set(cheapestWay(diagram, apart, always, () => 1).members);
    const rest = members.flatMap((_, index) => (taken.has(index) ? [] : index));
    const [first, second] = [trimmed([...taken], write), trimmed(rest, other)].map(
      (set) =>
        `{${shortList(
          set.map((index) => members[index] as string),
          'and',
        ).replace(/ and (?!\d+ more$)/, ', ')}}`,
    );
    throw new InvalidInputError(
      `The rule is unsafe: the write quorum ${first} and the ${other === write ? 'write' : 'read'} quorum ${second} share no member, so each could act without the other. Raise its thresholds.`,
    );
  }
}

/** Leaves out whoever is not needed, unless that would take long. */
function trimmed(quorum: readonly number[], gate: Gate): number[] {
  const kept = new Set(quorum);
  for (const member of quorum.length <= 200 ? quorum : [])
    if (kept.delete(member) && !holds(gate, (other) => kept.has(other))) kept.add(member);
  return [...kept].sort((a, b) => a - b);
}

/** `uptimes` has each member's chance of being up. `chance` is used only if the rule is too intricate. */
export function analyse(gate: Gate, uptimes: readonly number[], chance: () => number): Figures {
  const diagram = new Diagram();
  let root: Node;
  try {
    root = diagram.of(gate);
  } catch (error) {
    if (error instanceof TooIntricateError) return sample(gate, uptimes, chance);
    throw error;
  }
  const nodes = diagram.under(root);
  const chances = new Float64Array(diagram.member.length).fill(1, always, always + 1);
  for (const node of nodes) {
    const up = uptimes[diagram.member[node] as number] as number;
    chances[node] =
      up * (chances[diagram.up[node] as Node] as number) +
      (1 - up) * (chances[diagram.down[node] as Node] as number);
  }
  const blocking = cheapestWay(diagram, root, never, () => 1, nodes);
  return {
    availability: chances[root] as number,
    error: 0,
    smallest: cheapestWay(diagram, root, always, () => 1, nodes).members,
    load: balance(diagram, root, nodes, uptimes.length),
    blocker: blocking.members,
    blockers: blocking.count,
  };
}

/** The cheapest members whose being up leads to `always`, or whose being down leads to `never`. */
function cheapestWay(
  diagram: Diagram,
  root: Node,
  end: Node,
  costOf: (member: number) => number,
  nodes: readonly Node[] = diagram.under(root),
): { members: number[]; cost: number; count: number } {
  const [paid, free] = end === always ? [diagram.up, diagram.down] : [diagram.down, diagram.up];
  const costs = new Float64Array(Math.max(root, always) + 1)
    .fill(Number.POSITIVE_INFINITY)
    .fill(0, end, end + 1);
  const counts = new Float64Array(costs.length).fill(1, end, end + 1);
  for (const node of nodes) {
    const [a, b] = [paid[node] as Node, free[node] as Node];
    const [paying, passing] = [
      costOf(diagram.member[node] as number) + (costs[a] as number),
      costs[b] as number,
    ];
    costs[node] = Math.min(paying, passing);
    counts[node] =
      (paying <= passing ? (counts[a] as number) : 0) +
      (passing <= paying ? (counts[b] as number) : 0);
  }
  const members: number[] = [];
  for (let node = root; node > always; ) {
    const passes = costs[free[node] as Node] === costs[node];
    if (!passes) members.push(diagram.member[node] as number);
    node = (passes ? free : paid)[node] as Node;
  }
  return { members, cost: costs[root] as number, count: counts[root] as number };
}

/**
 * Takes the quorum of the least used members, again and again. The busiest member's share so far is
 * one that can be had. And whatever the members cost, every quorum costs at least the cheapest, which no choice can beat.
 */
function balance(
  diagram: Diagram,
  root: Node,
  nodes: readonly Node[],
  size: number,
): [number, number] {
  const uses = new Float64Array(size);
  const rounds = Math.min(20_000, Math.ceil(effort / (root + size)));
  let [least, most, busiest] = [0, 1, 0];
  for (let round = 1; round <= rounds && most - least > 1e-9; round++) {
    const prices = uses.map((count) => Math.exp((count - busiest) / Math.sqrt(round)));
    const { members, cost } = cheapestWay(
      diagram,
      root,
      always,
      (member) => prices[member] as number,
      nodes,
    );
    for (const member of members) {
      uses[member] = (uses[member] as number) + 1;
      busiest = Math.max(busiest, uses[member]);
    }
    least = Math.max(least, cost / prices.reduce((sum, price) => sum + price, 0));
    most = Math.min(most, busiest / round);
  }
  return [Math.min(least, most), most];
}

function sample(gate: Gate, uptimes: readonly number[], chance: () => number): Figures {
  const trials = Math.max(1_000, Math.floor(effort / uptimes.length / 10));
  let hits = 0;
  for (let trial = 0; trial < trials; trial++) {
    const isUp = uptimes.map((up) => chance() < up);
    if (holds(gate, (member) => isUp[member] === true)) hits++;
  }
  // Agresti and Coull's interval, which is not empty when every trial ends alike.
  const centre = (hits + 2) / (trials + 4);
  const spread = 1.96 * Math.sqrt((centre * (1 - centre)) / (trials + 4));
  return { availability: hits / trials, error: spread + Math.abs(centre - hits / trials) };
}
