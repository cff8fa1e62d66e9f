// What a put, a delete, a patch or an add makes of one value.
import { excerpt } from '../base/words.ts';
import { describeKey } from './keys.ts';
import { applyPatch, type Patch } from './patch.ts';
import type { Add, Amount, Overwrite } from './transaction.ts';
import { decodeValue, describeValue, encodeValue, isStorableBigInt } from './value.ts';
import type { Failure } from './work.ts';

/** A key's value after a mutation; null if it is then absent. */
export function mutated(
  stored: Uint8Array | null | undefined,
  mutation: Overwrite | Add | Patch,
): Uint8Array | null | Failure {
  if (mutation.kind === 'add') return addTo(stored, mutation);
  return mutation.kind === 'patch' ? applyPatch(stored, mutation) : valueAfter(mutation);
}

export function valueAfter(mutation: Overwrite): Uint8Array | null {
  return mutation.kind === 'put' ? mutation.value : null;
}

/** The value after an `add`. An absent key counts as 0. */
function addTo(stored: Uint8Array | null | undefined, add: Add): Uint8Array | Failure {
  const refuse = (why: string): Failure =>
    `adding ${show(add.by)} to ${describeKey(add.key)} ${why}`;
  const current = stored ? decodeValue(stored) : 0;
  if (typeof current !== 'number' && typeof current !== 'bigint') {
    return refuse(`needs a number, but it holds ${describeValue(stored as Uint8Array)}`);
  }
  const sum = sumOf(current, add.by);
  if (sum === undefined) return refuse(`would lose digits, as it holds ${show(current)}`);
  if (add.min !== undefined && sum < add.min) {
    return refuse(`would give ${show(sum)}, below the minimum ${show(add.min)}`);
  }
  if (add.max !== undefined && sum > add.max) {
    return refuse(`would give ${show(sum)}, above the maximum ${show(add.max)}`);
  }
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

function show(amount: Amount): string {
  return excerpt(String(amount));
}
