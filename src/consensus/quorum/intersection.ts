import { InvalidInputError } from '../../base/errors.ts';
import { shortList } from '../../base/words.ts';
import { always, cheapestWay, Diagram, never } from './diagram.ts';
import { type Gate, holds, type QuorumRule } from './gates.ts';

/** Throws unless every write quorum intersects every other, and every read quorum. */
export function checkIntersection({ members, read, write }: QuorumRule): void {
  if (!holds(write, () => true) || !holds(read, () => true))
    throw new InvalidInputError(
      'The rule has no quorum, even with every member up. Lower its thresholds.',
    );
  for (const other of new Set([write, read])) {
    if (meetByWeight(write, other)) continue;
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

/**
 * Two thresholds on one sum intersect if together they exceed it. That needs no diagram, however
 * many members there are.
 */
function meetByWeight(one: Gate, other: Gate): boolean {
  if (typeof one === 'number' || typeof other === 'number') return false;
  const isOneSum =
    one.parts.length === other.parts.length &&
    one.parts.every(
      (part, index) =>
        typeof part === 'number' &&
        part === other.parts[index] &&
        one.weights[index] === other.weights[index],
    );
  return isOneSum && one.needed + other.needed > one.weights.reduce((sum, w) => sum + w, 0);
}

/** Shrinks a quorum to a minimal one, unless that would take long. */
function trimmed(quorum: readonly number[], gate: Gate): number[] {
  const kept = new Set(quorum);
  for (const member of quorum.length <= 200 ? quorum : [])
    if (kept.delete(member) && !holds(gate, (other) => kept.has(other))) kept.add(member);
  return [...kept].sort((a, b) => a - b);
}
