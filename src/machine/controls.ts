// Controls are the features' mutations that are stored as their JSON, which suits what is rare.

import { present } from '../base/assert.ts';
import { mutationTypes } from './feature-tables.ts';
import type { Fields } from './fields.ts';
import { parseFields } from './fields.ts';
import { catalogKey } from './keys.ts';
import type { Control, Mutation, PlainMutation } from './transaction.ts';
import { encodeValue } from './value.ts';

export function isControlKind(kind: string): boolean {
  return mutationTypes.get(kind)?.control !== undefined;
}

export function isControl(
  mutation: Mutation,
): mutation is Exclude<Extract<Mutation, Control>, PlainMutation> {
  return isControlKind(mutation.kind);
}

/**
 * The first of these that an object names decides the words of its error, which edition 1 stores if
 * a procedure wrote it. So edition 1's kinds keep this order, and all later ones follow by themselves.
 */
const kindsInOrder = new Set([
  'takeEscrow',
  'returnEscrow',
  'giveEscrow',
  'lease',
  'renew',
  'release',
  'expire',
  'define',
  'undefine',
  'call',
  'bound',
  'unbound',
  'allow',
  'gate',
  ...mutationTypes.keys(),
]);

/** Which control an object's fields name, of those that an edition has. */
export function controlKindIn(input: Fields, edition: number): string | undefined {
  for (const kind of kindsInOrder) {
    const type = mutationTypes.get(kind);
    if (type?.control && type.edition <= edition && input[kind] !== undefined) return kind;
  }
  return undefined;
}

export function parseControl(kind: string, input: unknown, at: string): Mutation {
  const form = present(mutationTypes.get(kind)?.control, 'the kind is that of a control');
  const given = parseFields(input, at, [kind, ...form.fields]);
  const parsed = form.parse(given);
  const value = encodeValue(form.format?.(parsed) ?? given, form.subject ?? at);
  return { ...parsed, kind, key: catalogKey, value } as Mutation;
}
