// What a rule costs and survives, when members fail independently.
import { always, cheapestWay, Diagram, type Node, never, TooIntricateError } from './diagram.ts';
import { type Gate, holds } from './gates.ts';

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
