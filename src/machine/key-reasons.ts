// Why a condition or a mutation on a plain key fails.

import { decodeUtf8 } from '../base/bytes.ts';
import { formatBytes, limits } from '../base/limits.ts';
import type { Wording } from '../base/reason.ts';
import { excerpt } from '../base/words.ts';
import type { StateKey } from './keys.ts';
import { describeKey } from './keys.ts';
import { isRawBytes } from './value.ts';

/** Enough of a stored value to show it: the start of its JSON, or how many raw bytes it has. */
export type Sample = string | number;

type About<Code extends string> = { readonly code: Code; readonly key: StateKey };

/** Amounts are given in digits, as JSON has no big integers. */
type Sum<Code extends string> = About<Code> & { readonly by: string };

export type KeyReason =
  /** `found` is left out if the key is absent. */
  | (About<'must-be-absent' | 'must-exist' | 'changed' | 'not-object'> & {
      readonly found?: Sample;
    })
  | (About<'must-equal'> & { readonly wanted: Sample; readonly found?: Sample })
  /** The range runs from `key` up to `end`, or to the last key. */
  | (About<'range-changed'> & { readonly end?: StateKey })
  | About<'too-large'>
  | (Sum<'not-number'> & { readonly found: Sample })
  | (Sum<'would-lose-digits'> & { readonly held: string })
  | (Sum<'below-minimum' | 'above-maximum'> & { readonly sum: string; readonly limit: string });

/** One more than `excerpt` shows, so that it can tell that there was more. */
export const sampleLength = 81;

export function sampleOf(stored: Uint8Array): Sample {
  if (isRawBytes(stored)) return stored.length - 1;
  return decodeUtf8(stored.subarray(0, 400), 1).slice(0, sampleLength);
}

export const describeSample = (sample: Sample): string =>
  typeof sample === 'number' ? `${sample} raw bytes` : excerpt(sample);

const but = (found: Sample | undefined): string =>
  found === undefined ? 'but it is absent' : `but it holds ${describeSample(found)}`;

const adding = ({ by, key }: Sum<string>): string => `adding ${excerpt(by)} to ${describeKey(key)}`;

export const keyWording: Wording<KeyReason> = {
  'must-be-absent': ({ key, found }) => `${describeKey(key)} must be absent, ${but(found)}`,
  'must-exist': ({ key, found }) => `${describeKey(key)} must exist, ${but(found)}`,
  changed: ({ key, found }) => `${describeKey(key)} must be as it was read, ${but(found)}`,
  'must-equal': ({ key, wanted, found }) =>
    `${describeKey(key)} must equal ${describeSample(wanted)}, ${but(found)}`,
  'range-changed': ({ key, end }) =>
    `the keys from ${describeKey(key)} ${end === undefined ? 'on' : `up to ${describeKey(end)}`} changed after they were read`,
  'not-object': ({ key, found }) => `patching ${describeKey(key)} needs an object, ${but(found)}`,
  'too-large': ({ key }) =>
    `patching ${describeKey(key)} would make it larger than ${formatBytes(limits.maxValueBytes)}`,
  'not-number': (reason) => `${adding(reason)} needs a number, ${but(reason.found)}`,
  'would-lose-digits': (reason) =>
    `${adding(reason)} would lose digits, as it holds ${excerpt(reason.held)}`,
  'below-minimum': (reason) =>
    `${adding(reason)} would give ${excerpt(reason.sum)}, below the minimum ${excerpt(reason.limit)}`,
  'above-maximum': (reason) =>
    `${adding(reason)} would give ${excerpt(reason.sum)}, above the maximum ${excerpt(reason.limit)}`,
};
