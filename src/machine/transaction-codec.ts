// A transaction's bytes, and the limits on its size. docs/formats.md has the table.

import { Reader, Writer } from '../base/codec.ts';
import { hashBytes } from '../base/crypto.ts';
import { LimitError, messageOf, ProtocolError, VersionError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { grouped } from '../base/words.ts';
import { isControl, isControlKind, parseControl } from './controls.ts';
import { trait } from './feature.ts';
import { isSpendable } from './features/escrow/escrow.ts';
import { isIndexStep, mixesIndexStep } from './features/indexes/indexes.ts';
import { readSpec, writeSpec } from './features/indexes/spec.ts';
import { fenceCondition } from './features/leases/leases.ts';
import type { StateKey } from './keys.ts';
import { allData, catalogKey, dataKey, keyBytesOf, maxBoundBytes, tagBytes } from './keys.ts';
import { traitsOf } from './mutations.ts';
import type { Path } from './patch.ts';
import type { Amount, Branch, Condition, Mutation, Transaction } from './transaction.ts';
import { decodeValue, encodeValue, isEncodedValue, isPlainObject } from './value.ts';

// A tag is an index here. A new mutation needs no tag: it is a control.
const conditionKinds: readonly Condition['kind'][] = [
  'absent',
  'present',
  'equals',
  'digest',
  'range',
  'fence',
];
const mutationKinds = [
  'put',
  'delete',
  'add',
  'patch',
  'index',
  'dropIndex',
  'spend',
  'control',
] as const;

/** Adds up a transaction while it is put together, to refuse an oversized one early. */
export class TransactionMeter {
  #operations = 0;
  #bytes = 0;
  #calls = 0;

  count<T extends Condition | Mutation>(operation: T): T {
    if ('key' in operation) this.#bytes += operation.key.length;
    if ('value' in operation) this.#bytes += operation.value.length;
    if (this.#bytes > limits.maxTransactionBytes) throw tooManyBytes();
    if (traitsOf(operation) & trait.runsCode && ++this.#calls > limits.maxCalls)
      throw new LimitError(
        `The transaction runs more than ${limits.maxCalls} procedures. Split it up.`,
      );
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
  writer.flag(id !== undefined);
  if (id !== undefined) writer.text(id);
  writer.uint(branches.length);
  for (const { conditions, mutations } of branches) {
    writer.uint(conditions.length);
    for (const condition of conditions) writeCondition(writer, condition);
    writer.uint(mutations.length);
    for (const mutation of mutations) writeMutation(writer, mutation);
  }
  const bytes = writer.finish();
  if (bytes.length > limits.maxTransactionBytes) throw tooManyBytes();
  return bytes;
}

function writeCondition(writer: Writer, condition: Condition): void {
  writer.uint(conditionKinds.indexOf(condition.kind));
  if (condition.kind === 'fence') return void writer.uint(condition.fence);
  if (condition.kind === 'range') {
    const { gte, lt } = condition.range;
    writer.byteString(keyBytesOf(gte));
    writer.optional(lt === allData.lt ? undefined : lt, (end) =>
      writer.byteString(keyBytesOf(end)),
    );
    writer.hex(condition.digest);
    return;
  }
  writer.byteString(condition.key, tagBytes);
  if (condition.kind === 'equals') writer.bytes(condition.value);
  if (condition.kind === 'digest') writer.hex(condition.digest);
}

function writeMutation(writer: Writer, mutation: Mutation): void {
  if (mutation.kind !== 'put' && isControl(mutation)) {
    writer.uint(mutationKinds.indexOf('control')).text(mutation.kind).bytes(mutation.value);
    return;
  }
  writer.uint(mutationKinds.indexOf(mutation.kind));
  if (isIndexStep(mutation)) writeSpec(writer, mutation.spec);
  else writer.byteString(mutation.key, tagBytes);
  if (mutation.kind === 'put' || mutation.kind === 'patch') writer.bytes(mutation.value);
  if (mutation.kind === 'patch')
    writer.list(mutation.unset, (path) => writer.list(path, (name) => writer.text(name)));
  if (mutation.kind !== 'add' && mutation.kind !== 'spend') return;
  const writeAmount = (amount: Amount): Writer => writer.bytes(encodeValue(amount));
  writeAmount(mutation.by).optional(mutation.min, writeAmount).optional(mutation.max, writeAmount);
}

/** Throws `ProtocolError` or `VersionError`. What it returns can be executed without error. */
export function decodeTransaction(bytes: Uint8Array, start?: number, end?: number): Transaction {
  const transaction = decodeChecked(bytes, start, end);
  if (mixesIndexStep(transaction))
    throw new ProtocolError('Malformed transaction: a change to an index is not alone in it.');
  for (const { conditions, mutations } of transaction.branches) {
    if (conditions.every(hasReadableValue) && mutations.every(hasReadableValue)) continue;
    throw new ProtocolError('Malformed transaction: a value cannot be read.');
  }
  return transaction;
}

function hasReadableValue(operation: Condition | Mutation): boolean {
  if (!('value' in operation)) return true;
  return (
    isEncodedValue(operation.value) &&
    (operation.kind !== 'patch' || isPlainObject(decodeValue(operation.value)))
  );
}

/** For bytes that were encoded here, or have passed `decodeTransaction`: it does not parse the values. */
export function decodeChecked(bytes: Uint8Array, start?: number, end?: number): Transaction {
  const reader = new Reader(bytes, 'transaction', start, end);
  const id = reader.flag() ? reader.text(limits.maxIdBytes) : undefined;
  let allowance = limits.maxTransactionOperations;
  const branches = new Array<Branch>(reader.uint(limits.maxBranches));
  for (let index = 0; index < branches.length; index++) {
    const conditions = reader.list(allowance, readCondition);
    const mutations = reader.list(allowance - conditions.length, readMutation);
    allowance -= conditions.length + mutations.length;
    branches[index] = { conditions, mutations };
  }
  if (branches.length === 0) reader.fail('it has no branch');
  return reader.end({ id, branches });
}

function readKind<T>(reader: Reader, kinds: readonly T[]): T {
  return kinds[reader.uint()] ?? refuseAsNewer();
}

function refuseAsNewer(): never {
  throw new VersionError('A transaction uses an operation from a newer Quorate. Upgrade this one.');
}

function readKey(reader: Reader): StateKey {
  return dataKey(reader.byteString(limits.maxKeyBytes) || reader.fail('a key is empty'));
}

function readValue(reader: Reader): Uint8Array {
  return reader.bytes(limits.maxValueBytes + 1);
}

function readPath(reader: Reader): Path {
  const path = reader.list(limits.maxNesting, () => reader.text(limits.maxValueBytes));
  return path.length > 0 ? path : reader.fail('a path is empty');
}

function readAmount(reader: Reader): Amount {
  const value = readValue(reader);
  const amount = isEncodedValue(value) ? decodeValue(value) : undefined;
  const isAmount = typeof amount === 'bigint' || Number.isFinite(amount);
  return isAmount ? (amount as Amount) : reader.fail('an amount is not a number');
}

function readControl(reader: Reader): Mutation {
  const kind = reader.text(limits.maxNameBytes);
  if (!isControlKind(kind)) refuseAsNewer();
  const value = readValue(reader);
  if (!isEncodedValue(value)) reader.fail('a value cannot be read');
  try {
    return parseControl(kind, decodeValue(value), kind);
  } catch (error) {
    return reader.fail(messageOf(error).replace(/\.$/, ''));
  }
}

function readCondition(reader: Reader): Condition {
  const kind = readKind(reader, conditionKinds);
  if (kind === 'fence') {
    return fenceCondition(reader.uint() || reader.fail('a fence is 0'));
  }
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
  if (kind === 'control') return readControl(reader);
  if (kind === 'index' || kind === 'dropIndex')
    return { kind, key: catalogKey, spec: readSpec(reader) };
  const key = readKey(reader);
  if (kind === 'patch') {
    const value = readValue(reader);
    return { kind, key, value, unset: reader.list(limits.maxTransactionOperations, readPath) };
  }
  if (kind === 'put') return { kind, key, value: readValue(reader) };
  if (kind === 'delete') return { kind, key };
  const limit = (): Amount | undefined => reader.optional(() => readAmount(reader));
  const by = readAmount(reader);
  if (kind === 'spend' && !isSpendable(by)) reader.fail('escrow is spent in a fraction');
  return { kind, key, by, min: limit(), max: limit() };
}
