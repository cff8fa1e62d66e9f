// Gates as an ordered binary decision diagram. Every question about a rule is then one pass over its
// nodes, whether or not its parts share members.
import { LimitError } from '../../base/errors.ts';
import type { Gate, Threshold } from './gates.ts';

/** An index into a diagram. A node's children come before it. */
export type Node = number;

export const never: Node = 0;
export const always: Node = 1;

/** Bounds time and memory, to a few seconds and a few hundred megabytes. */
const maxSteps = 1_500_000;

export class TooIntricateError extends LimitError {}

export class Diagram {
  /** The member that each node asks about, and where to go if it is down or up. */
  readonly member: number[] = [Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY];
  readonly down: Node[] = [never, always];
  readonly up: Node[] = [never, always];
  readonly #unique = new Map<string, Node>();
  #steps = 0;

  /** With `isMirrored`, the diagram says whether the members that are down satisfy the gate. */
  of(gate: Gate, isMirrored = false, built: Map<Threshold, Node> = new Map()): Node {
    if (typeof gate === 'number')
      return isMirrored ? this.#node(gate, always, never) : this.#node(gate, never, always);
    const node =
      built.get(gate) ??
      this.#threshold(
        gate,
        gate.parts.map((part) => this.of(part, isMirrored, built)),
      );
    built.set(gate, node);
    return node;
  }

  both(a: Node, b: Node): Node {
    return this.#choose(a, b, never);
  }

  /** The nodes that can be reached from this one, children first, without the two ends. */
  under(root: Node): Node[] {
    const isReached = new Uint8Array(root + 1).fill(1, root);
    const nodes: Node[] = [];
    for (let node = root; node > always; node--) {
      if (!isReached[node]) continue;
      nodes.push(node);
      isReached[this.down[node] as Node] = 1;
      isReached[this.up[node] as Node] = 1;
    }
    return nodes.reverse();
  }

  /** For each part from the last, and each weight that may still be needed there, what the rest must do. */
  #threshold({ needed, weights }: Threshold, parts: readonly Node[]): Node {
    let remaining = weights.reduce((sum, weight) => sum + weight, 0);
    const open: number[][] = [needed > 0 && needed <= remaining ? [needed] : []];
    for (const weight of weights) {
      remaining -= weight;
      const next = (open.at(-1) ?? []).flatMap((left) => [left, left - weight]);
      open.push([...new Set(next.filter((left) => left > 0 && left <= remaining))]);
      this.#spend(next.length >> 1);
    }
    let rest = new Map<number, Node>();
    const after = (left: number): Node => (left <= 0 ? always : (rest.get(left) ?? never));
    for (let index = parts.length - 1; index >= 0; index--) {
      const [part, weight] = [parts[index] as Node, weights[index] as number];
      rest = new Map(
        open[index]?.map((left) => [left, this.#choose(part, after(left - weight), after(left))]),
      );
    }
    return after(needed);
  }

  /** If, then, else. It keeps its own stack, as a diagram is as deep as the rule has members. */
  #choose(condition: Node, then: Node, otherwise: Node): Node {
    const done = new Map<string, Node>();
    const results: Node[] = [];
    const tasks: { nodes: Node[]; key?: string; member?: number }[] = [
      { nodes: [condition, then, otherwise] },
    ];
    for (let task = tasks.pop(); task; task = tasks.pop()) {
      const { nodes } = task;
      if (task.key !== undefined) {
        const [down, up] = results.splice(-2) as [Node, Node];
        results.push(this.#node(task.member as number, down, up));
        done.set(task.key, results.at(-1) as Node);
        continue;
      }
      const [f, g, h] = nodes as [Node, Node, Node];
      const plain =
        f === always || g === h ? g : f === never ? h : g === always && h === never ? f : undefined;
      const key = plain === undefined ? `${f} ${g} ${h}` : '';
      const known = plain ?? done.get(key);
      if (known !== undefined) {
        results.push(known);
        continue;
      }
      this.#spend(1);
      const member = Math.min(...nodes.map((node) => this.member[node] as number));
      const given = (branch: readonly Node[]): Node[] =>
        nodes.map((node) => (this.member[node] === member ? (branch[node] as Node) : node));
      tasks.push({ nodes, key, member }, { nodes: given(this.up) }, { nodes: given(this.down) });
    }
    return results[0] as Node;
  }

  #node(member: number, down: Node, up: Node): Node {
    if (down === up) return down;
    const key = `${member} ${down} ${up}`;
    let node = this.#unique.get(key);
    if (node === undefined) {
      node = this.member.push(member) - 1;
      this.down.push(down);
      this.up.push(up);
      this.#unique.set(key, node);
    }
    return node;
  }

  #spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps > maxSteps)
      throw new TooIntricateError(
        'The rule is too large or too intricate to be worked out exactly.',
      );
  }
}

/** The cheapest members whose being up leads to `always`, or whose being down leads to `never`. */
export function cheapestWay(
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
