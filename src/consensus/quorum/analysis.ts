// What a rule costs and survives, when members and sites fail independently.
import { always, cheapestWay, Diagram, type Node, never, TooIntricateError } from './diagram.ts';
import { type Gate, holds } from './gates.ts';

export interface Figures {
  readonly availability: number;
  /** 0 if it is exact; else the half-width of a 95% interval. */
  readonly error: number;
  /** The remaining figures are missing if the rule's decision diagram is too large. */
  readonly smallest?: readonly number[];
  /** The busiest member's share of the calls, with quorums picked as evenly as can be, lies between these. */
  readonly load?: readonly [least: number, most: number];
  /** A smallest set whose failure blocks it, and how many of that size there are. */
  readonly blocker?: readonly number[];
  readonly blockers?: number;
}

/** Members that are down together, whenever their site is. */
export interface Site {
  readonly members: readonly number[];
  readonly up: number;
}

/** Each site doubles the work of the analysis. */
export const maxSites = 8;

/** The work, in members or nodes visited, that sampling and balancing may take. */
const effort = 2e7;

/** `uptimes` has each member's chance of being up if its site is. `chance` is used only if the rule is too intricate. */
export function analyse(
  gate: Gate,
  uptimes: readonly number[],
  chance: () => number,
  sites: readonly Site[] = [],
): Figures {
  const drawn = draw(gate);
  if (drawn === undefined) return sample(gate, uptimes, sites, chance);
  const { diagram, root, nodes } = drawn;
  const blocking = cheapestWay(diagram, root, never, () => 1, nodes);
  return {
    availability: chanceOfQuorum(drawn, uptimes, sites),
    error: 0,
    smallest: cheapestWay(diagram, root, always, () => 1, nodes).members,
    load: balance(diagram, root, nodes, uptimes.length),
    blocker: blocking.members,
    blockers: blocking.count,
  };
}

/** The availability under each list of uptimes. Exact, or undefined if the rule is too intricate. */
export function availabilitiesOf(
  gate: Gate,
  cases: readonly (readonly number[])[],
  sites: readonly Site[] = [],
): number[] | undefined {
  const drawn = draw(gate);
  return drawn && cases.map((uptimes) => chanceOfQuorum(drawn, uptimes, sites));
}

interface Drawn {
  readonly diagram: Diagram;
  readonly root: Node;
  readonly nodes: readonly Node[];
}

function draw(gate: Gate): Drawn | undefined {
  const diagram = new Diagram();
  try {
    const root = diagram.of(gate);
    return { diagram, root, nodes: diagram.under(root) };
  } catch (error) {
    if (error instanceof TooIntricateError) return undefined;
    throw error;
  }
}

function without({ members }: Site, uptimes: readonly number[]): number[] {
  const down = new Set(members);
  return uptimes.map((up, member) => (down.has(member) ? 0 : up));
}

function chanceOfQuorum(drawn: Drawn, uptimes: readonly number[], sites: readonly Site[]): number {
  const [site, ...rest] = sites;
  if (site !== undefined) {
    const ifDown = site.up < 1 ? chanceOfQuorum(drawn, without(site, uptimes), rest) : 0;
    return site.up * chanceOfQuorum(drawn, uptimes, rest) + (1 - site.up) * ifDown;
  }
  const { diagram, root, nodes } = drawn;
  const chances = new Float64Array(Math.max(root, always) + 1).fill(1, always, always + 1);
  for (const node of nodes) {
    const up = uptimes[diagram.member[node] as number] as number;
    chances[node] =
      up * (chances[diagram.up[node] as Node] as number) +
      (1 - up) * (chances[diagram.down[node] as Node] as number);
  }
  return Math.min(1, chances[root] as number);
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

function sample(
  gate: Gate,
  uptimes: readonly number[],
  sites: readonly Site[],
  chance: () => number,
): Figures {
  const trials = Math.max(1_000, Math.floor(effort / uptimes.length / 10));
  let hits = 0;
  for (let trial = 0; trial < trials; trial++) {
    const left = sites.reduce(
      (all, site) => (chance() < site.up ? all : without(site, all)),
      uptimes,
    );
    const isUp = left.map((up) => chance() < up);
    if (holds(gate, (member) => isUp[member] === true)) hits++;
  }
  // Agresti and Coull's interval, which is not empty when every trial ends alike.
  const centre = (hits + 2) / (trials + 4);
  const spread = 1.96 * Math.sqrt((centre * (1 - centre)) / (trials + 4));
  return { availability: hits / trials, error: spread + Math.abs(centre - hits / trials) };
}
