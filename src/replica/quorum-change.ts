// From a rule's text to the record that commits it, and back.
import { utf8Length } from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { grouped } from '../base/words.ts';
import type { Membership } from '../consensus/membership.ts';
import { TooIntricateError } from '../consensus/quorum/diagram.ts';
import { membersUnder } from '../consensus/quorum/gates.ts';
import { checkIntersection } from '../consensus/quorum/intersection.ts';
import { parseSpec, type Spec } from '../consensus/quorum/spec.ts';
import type { QuorumChoice } from '../consensus/quorum-choice.ts';
import type { Rule } from '../consensus/records.ts';
import { memberNamed } from './administration.ts';

/** Throws unless the rule is safe, and its members are the space's. */
export function choiceOf(text: string, membership: Membership, rule: Rule): QuorumChoice {
  const parsed = parseSpec(text, votersOf(membership));
  const { follows, weights, read, write } = parsed;
  const spec = follows && !parsed.namesMembers ? text.trim() : parsed.text;
  const seats = parsed.members.map((name, place) => ({
    feed: memberNamed(name, membership),
    weight: weights?.[place] ?? 1,
  }));
  if (seats.some(({ weight }) => weight > limits.maxWeight))
    throw new LimitError(`A weight is at most ${grouped(limits.maxWeight)}.`);
  if (utf8Length(spec) > limits.maxQuorumSpecBytes)
    throw new LimitError(`The rule is longer than ${formatBytes(limits.maxQuorumSpecBytes)}.`);
  if (follows?.shape !== 'zones') prove(parsed);
  const canSplit = follows ? follows.shape === 'zones' : membersUnder([write]).size > 1;
  if (rule === 'plurality' && canSplit) {
    throw new InvalidInputError(
      'This space was made with the plurality rule, which has no second round, so under these quorums a split vote would block it for good. It can use majority, weighted without thresholds, or primary.',
    );
  }
  if (follows === undefined) return { shape: 'gates', spec, seats, read, write };
  return { ...follows, spec, seats: parsed.namesMembers ? seats : [] };
}

/** The rule in force, as `choiceOf` and the planner read it. */
export function specOf({ quorum, voters }: Omit<Membership, 'apply'>): string {
  if (quorum.shape === 'gates') return quorum.spec;
  const names = voters.map(({ name }) => name).join();
  if (quorum.shape === 'zones')
    return `dspace:${names}${quorum.ratioBits > 0 ? `:ratio=${2 ** quorum.ratioBits}` : ''}`;
  return voters.every(({ weight }) => weight === 1)
    ? `majority:${names}`
    : `weighted:${voters.map(({ name, weight }) => `${name}=${weight}`).join()}`;
}

/** Those who fill a rule that names nobody. */
function votersOf({ members }: Membership): { name: string; weight: number }[] {
  return members.filter(({ weight, presence }) => weight > 0 && presence !== 'joining');
}

function prove(spec: Spec): void {
  try {
    checkIntersection(spec);
  } catch (error) {
    if (!(error instanceof TooIntricateError)) throw error;
    throw new LimitError(
      'The rule is too large or too intricate to prove that its quorums intersect, so it is not used. List the members of each group next to each other, or use fewer.',
    );
  }
}
