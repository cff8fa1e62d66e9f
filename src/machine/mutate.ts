// What a put, a delete, a patch or an add makes of one value.

import type { Work } from './feature.ts';
import type { KeyReason } from './key-reasons.ts';
import { sampleLength, sampleOf } from './key-reasons.ts';
import { applyPatch, type Patch } from './patch.ts';
import type { Add, Amount, Overwrite } from './transaction.ts';
import { decodeValue, encodeValue, isStorableBigInt } from './value.ts';

/** A key's value after a mutation; null if it is then absent. */
export function mutated(
  stored: Uint8Array | null | undefined,
  mutation: Overwrite | Add<'add' | 'spend'> | Patch,
): Uint8Array | null | KeyReason {
  if ('by' in mutation) return addTo(stored, mutation);
  return mutation.kind === 'patch' ? applyPatch(stored, mutation) : valueAfter(mutation);
}

export function isFailure(result: Uint8Array | null | KeyReason): result is KeyReason {
  return result !== null && !(result instanceof Uint8Array);
}

/** Changes one key, within a branch. */
export async function applyTo(
  work: Work,
  mutation: Overwrite | Add<'add' | 'spend'> | Patch,
): Promise<KeyReason | undefined> {
  const isBlind = mutation.kind === 'put' || mutation.kind === 'delete';
  const next = mutated(isBlind ? undefined : await work.get(mutation.key), mutation);
  if (isFailure(next)) return next;
  work.set(mutation.key, next);
  return undefined;
}

export function valueAfter(mutation: Overwrite): Uint8Array | null {
  return mutation.kind === 'put' ? mutation.value : null;
}

/** The value after an `add`. An absent key counts as 0. */
function addTo(
  stored: Uint8Array | null | undefined,
  { key, by, min, max }: Add<string>,
): Uint8Array | KeyReason {
  const current = stored ? decodeValue(stored) : 0;
  if (typeof current !== 'number' && typeof current !== 'bigint')
    return { code: 'not-number', key, by: digitsOf(by), found: sampleOf(stored as Uint8Array) };
  const sum = sumOf(current, by);
  if (sum === undefined)
    return { code: 'would-lose-digits', key, by: digitsOf(by), held: digitsOf(current) };
  const past = (code: 'below-minimum' | 'above-maximum', limit: Amount): KeyReason => ({
    code,
    key,
    by: digitsOf(by),
    sum: digitsOf(sum),
    limit: digitsOf(limit),
  });
  if (min !== undefined && sum < min) return past('below-minimum', min);
  if (max !== undefined && sum > max) return past('above-maximum', max);
  return encodeValue(sum);
}

/** Undefined where the sum could not be kept to the unit. */
function sumOf(a: Amount, b: Amount): Amount | undefined {
  if (typeof a === 'number' && typeof b === 'number') {
    return Math.abs(a + b) <= Number.MAX_SAFE_INTEGER ? a + b : undefined;
  }
  if (![a, b].every((amount) => typeof amount === 'bigint' || Number.isSafeInteger(amount)))
    return undefined;
  const sum = BigInt(a) + BigInt(b);
  return isStorableBigInt(sum) ? sum : undefined;
}

/** A big integer is cut to what a message can show. */
function digitsOf(amount: Amount): string {
  return String(amount).slice(0, sampleLength);
}
