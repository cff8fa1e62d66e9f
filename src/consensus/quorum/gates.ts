// Every quorum system here is a circuit of threshold gates. A gate holds when the parts of it that
// hold have enough weight, and each part is a member or another gate.

/** A number is a member's index in the rule's list. Gates may be shared. */
export type Gate = number | Threshold;

export interface Threshold {
  readonly needed: number;
  readonly parts: readonly Gate[];
  readonly weights: readonly number[];
}

export interface QuorumRule {
  readonly members: readonly string[];
  readonly read: Gate;
  readonly write: Gate;
}

export function atLeast(
  needed: number,
  parts: readonly Gate[],
  weights: readonly number[] = parts.map(() => 1),
): Gate {
  return { needed, parts, weights };
}

export const allOf = (parts: readonly Gate[]): Gate => atLeast(parts.length, parts);
export const anyOf = (parts: readonly Gate[]): Gate => atLeast(1, parts);
export const mostOf = (parts: readonly Gate[]): Gate =>
  atLeast(Math.floor(parts.length / 2) + 1, parts);

export function chunksOf<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}

/** Groups of groups, from the members up: each level takes `sizes` parts, and needs `needed` of them. */
export function levels(
  members: readonly Gate[],
  sizes: readonly number[],
  needed: readonly number[],
): Gate {
  const [top] = sizes.reduce(
    (parts, size, level) =>
      chunksOf(parts, size).map((group) => atLeast(needed[level] as number, group)),
    members,
  );
  return top as Gate;
}

export function holds(
  gate: Gate,
  isUp: (member: number) => boolean,
  known: Map<Threshold, boolean> = new Map(),
): boolean {
  if (typeof gate === 'number') return isUp(gate);
  let result = known.get(gate);
  if (result === undefined) {
    let left = gate.needed;
    for (let index = 0; left > 0 && index < gate.parts.length; index++)
      if (holds(gate.parts[index] as Gate, isUp, known)) left -= gate.weights[index] as number;
    result = left <= 0;
    known.set(gate, result);
  }
  return result;
}

/** The members that count for something in these gates. */
export function membersUnder(gates: readonly Gate[]): Set<number> {
  const reached = new Set(gates);
  for (const gate of reached) {
    if (typeof gate === 'number') continue;
    for (const [index, part] of gate.parts.entries()) if (gate.weights[index]) reached.add(part);
  }
  return new Set([...reached].filter((gate) => typeof gate === 'number'));
}
