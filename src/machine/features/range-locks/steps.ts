// What a space that shares its keys with others can be told to do: close ranges, lock keys for a
// transaction that spans spaces, and take note of how a write ended elsewhere. Only replicas write
// these steps. Their JSON calls them gates.

import type { Reader, Writer } from '../../../base/codec.ts';
import { InvalidInputError } from '../../../base/errors.ts';
import type { KeyRange } from '../../../base/range.ts';
import type { Fields } from '../../fields.ts';
import { decodeRetry } from '../../retries.ts';
import type { Transaction } from '../../transaction.ts';

export interface ClosedRanges {
  /** Keys that live in another space, or are on their way to one. */
  readonly closed: readonly KeyRange[];
  /** Those of them that can still be read here, as they were when they closed. */
  readonly frozen: readonly KeyRange[];
}

export type LockStep =
  /** Does nothing, and lets the rest of its transaction through; with `must`, only an admin's. */
  | { readonly gate: 'pass'; readonly must?: boolean }
  | ({ readonly gate: 'set' } & ClosedRanges)
  /** With `writes`, it makes sure that nothing can stop those keys from being written. */
  | {
      readonly gate: 'hold';
      readonly name: string;
      readonly ranges: readonly KeyRange[];
      readonly writes?: readonly KeyRange[];
      /** The hold exists, and is to grow. */
      readonly must?: boolean;
    }
  | { readonly gate: 'release'; readonly name: string; readonly must?: boolean }
  /** Ids with their rows. With `must`, none may have an outcome yet. The transaction's writes count as those of `as`. */
  | {
      readonly gate: 'settle';
      readonly rows: readonly (readonly [id: string, retry: Uint8Array])[];
      readonly as?: string;
      readonly must?: boolean;
    };

declare module '../../transaction.ts' {
  interface FeatureMutations {
    gate: Control<'gate'> & { readonly step: LockStep };
  }
}

export const lockStepFields: readonly string[] = [
  'closed',
  'frozen',
  'name',
  'ranges',
  'writes',
  'rows',
  'as',
  'must',
];

const isText = (input: unknown): boolean => typeof input === 'string';
const areRanges = (input: unknown): boolean =>
  Array.isArray(input) && input.every((range) => isText(range?.gte) && isText(range.lt));

/** The steps that a transaction starts with. It is then theirs, and its other mutations are plain. */
export function lockStepsOf({ branches }: Transaction): LockStep[] {
  const mutations = branches[0]?.mutations ?? [];
  return mutations[0]?.kind === 'gate'
    ? mutations.flatMap((mutation) => (mutation.kind === 'gate' ? mutation.step : []))
    : [];
}

export function parseLockStep(given: Fields): LockStep {
  const { gate, name, rows } = given;
  const isSound =
    gate === 'pass' ||
    (gate === 'set' && areRanges(given.closed) && areRanges(given.frozen)) ||
    (gate === 'hold' && isText(name) && areRanges(given.ranges) && areRanges(given.writes ?? [])) ||
    (gate === 'release' && isText(name)) ||
    (gate === 'settle' &&
      Array.isArray(rows) &&
      isText(given.as ?? '') &&
      rows.every((row) => isText(row?.[0]) && row[1] instanceof Uint8Array && decodeRetry(row[1])));
  if (!isSound) throw new InvalidInputError('Only a replica itself writes "gate".');
  return given as LockStep;
}

export function writeRanges(writer: Writer, ranges: readonly KeyRange[]): Writer {
  return writer.list(ranges, ({ gte, lt }) => writer.byteString(gte).byteString(lt));
}

export function readRanges(reader: Reader): KeyRange[] {
  const readKey = (): string => reader.byteString(Number.MAX_SAFE_INTEGER);
  return reader.list(Number.MAX_SAFE_INTEGER, () => ({ gte: readKey(), lt: readKey() }));
}
