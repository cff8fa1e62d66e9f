// A transaction is data, not code, so every replica gets the same result from it.

import { Reader, Writer } from '../base/codec.ts';
import { type Hash, hashBytes } from '../base/crypto.ts';
import { LimitError, VersionError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import type { KeyRange } from '../base/range.ts';
import { grouped } from '../base/words.ts';
import { allData, dataKey, keyBytesOf, maxBoundBytes, type StateKey } from './keys.ts';
import { decodeValue, encodeValue, isEncodedValue } from './value.ts';

export type Amount = number | bigint;

export type Condition =
  | { readonly kind: 'absent' | 'present'; readonly key: StateKey }
  | { readonly kind: 'equals'; readonly key: StateKey; readonly value: Uint8Array }
  | { readonly kind: 'digest'; readonly key: StateKey; readonly digest: Hash }
  | { readonly kind: 'range'; readonly range: KeyRange; readonly digest: Hash };

export interface Add {
  readonly kind: 'add';
  readonly key: StateKey;
  readonly by: Amount;
  readonly min: Amount | undefined;
  readonly max: Amount | undefined;
}

export type Mutation =
  | { readonly kind: 'put'; readonly key: StateKey; readonly value: Uint8Array }
  | { readonly kind: 'delete'; readonly key: StateKey }
  | Add;

export interface Branch {
  readonly conditions: readonly Condition[];
  readonly mutations: readonly Mutation[];
}

export interface Transaction {
  readonly id: string | undefined;
  /** The first whose conditions and limits hold applies, whole. */
  readonly branches: readonly Branch[];
}

// A tag is an index here, so kinds are only ever added at the end.
const conditionKinds: readonly Condition['kind'][] = [
  'absent',
  'present',
  'equals',
  'digest',
  'range',
];
const mutationKinds: readonly Mutation['kind'][] = ['put', 'delete', 'add'];

export function countOperations({ branches }: Transaction): number {
  let count = 0;
  for (const branch of branches) count += branch.conditions.length + branch.mutations.length;
  return count;
}

/** Adds up a transaction while it is put together, to refuse an oversized one early. */
export class TransactionMeter {
  #operations = 0;
  #bytes = 0;

  count<T extends Condition | Mutation>(operation: T): T {
    if ('key' in operation) this.#bytes += operation.key.length;
    if ('value' in operation) this.#bytes += operation.value.length;
    if (this.#bytes > limits.maxTransactionBytes) throw tooManyBytes();
    if (++this.#operations <= limits.maxTransactionOperations) return operation;
    throw new LimitError(
      `The transaction has more than ${grouped(limits.maxTransactionOperations)} conditions and mutations. Split it up.`,
    );
  }
}

function tooManyBytes(): LimitError {
  return new LimitError(
    `The transaction is larger than ${formatBytes(limits.maxTransactionBytes)}. Split it up.`,
  );
}

export function encodeTransaction({ id, branches }: Transaction): Uint8Array {
  const writer = new Writer(192);
  writer.optional(id, (text) => writer.text(text));
  writer.list(branches, ({ conditions, mutations }) => {
    writer.list(conditions, (condition) => writeCondition(writer, condition));
    writer.list(mutations, (mutation) => writeMutation(writer, mutation));
  });
  const bytes = writer.finish();
  if (bytes.length > limits.maxTransactionBytes) throw tooManyBytes();
  return bytes;
}

function writeCondition(writer: Writer, condition: Condition): void {
  writer.uint(conditionKinds.indexOf(condition.kind));
  if (condition.kind === 'range') {
    const { gte, lt } = condition.range;
    writer.byteString(keyBytesOf(gte));
    writer.optional(lt === allData.lt ? undefined : lt, (end) =>
      writer.byteString(keyBytesOf(end)),
    );
    writer.hex(condition.digest);
    return;
  }
  writer.byteString(keyBytesOf(condition.key));
  if (condition.kind === 'equals') writer.bytes(condition.value);
  if (condition.kind === 'digest') writer.hex(condition.digest);
}

function writeMutation(writer: Writer, mutation: Mutation): void {
  writer.uint(mutationKinds.indexOf(mutation.kind)).byteString(keyBytesOf(mutation.key));
  if (mutation.kind === 'put') writer.bytes(mutation.value);
  if (mutation.kind !== 'add') return;
  const writeAmount = (amount: Amount): Writer => writer.bytes(encodeValue(amount));
  writeAmount(mutation.by).optional(mutation.min, writeAmount).optional(mutation.max, writeAmount);
}

/** Throws `ProtocolError` or `VersionError`. What it returns can be executed without error. */
export function decodeTransaction(bytes: Uint8Array): Transaction {
  const reader = new Reader(bytes, 'transaction');
  const id = reader.optional(() => reader.text(limits.maxIdBytes));
  let allowance = limits.maxTransactionOperations;
  const operations = <T>(read: (from: Reader) => T): T[] => {
    const items = reader.list(allowance, () => read(reader));
    allowance -= items.length;
    return items;
  };
  const branches = reader.list(limits.maxBranches, () => ({
    conditions: operations(readCondition),
    mutations: operations(readMutation),
  }));
  if (branches.length === 0) reader.fail('it has no branch');
  return reader.end({ id, branches });
}

function readKind<T>(reader: Reader, kinds: readonly T[]): T {
  const kind = kinds[reader.uint()];
  if (kind !== undefined) return kind;
  throw new VersionError('A transaction uses an operation from a newer Quorate. Upgrade this one.');
}

function readKey(reader: Reader): StateKey {
  return dataKey(reader.byteString(limits.maxKeyBytes) || reader.fail('a key is empty'));
}

function readValue(reader: Reader): Uint8Array {
  const value = reader.bytes(limits.maxValueBytes + 1);
  return isEncodedValue(value) ? value : reader.fail('a value cannot be read');
}

function readAmount(reader: Reader): Amount {
  const amount = decodeValue(readValue(reader));
  const isAmount = typeof amount === 'bigint' || Number.isFinite(amount);
  return isAmount ? (amount as Amount) : reader.fail('an amount is not a number');
}

function readCondition(reader: Reader): Condition {
  const kind = readKind(reader, conditionKinds);
  if (kind === 'range') {
    const readBound = (): StateKey => dataKey(reader.byteString(maxBoundBytes));
    const range = { gte: readBound(), lt: reader.optional(readBound) ?? allData.lt };
    return { kind, range, digest: reader.hex(hashBytes) };
  }
  const key = readKey(reader);
  if (kind === 'equals') return { kind, key, value: readValue(reader) };
  if (kind === 'digest') return { kind, key, digest: reader.hex(hashBytes) };
  return { kind, key };
}

function readMutation(reader: Reader): Mutation {
  const kind = readKind(reader, mutationKinds);
  const key = readKey(reader);
  if (kind === 'put') return { kind, key, value: readValue(reader) };
  if (kind === 'delete') return { kind, key };
  const limit = (): Amount | undefined => reader.optional(() => readAmount(reader));
  return { kind, key, by: readAmount(reader), min: limit(), max: limit() };
}
