// Transactions as users write and read them.

import { isWellFormed, utf8Length } from '../base/bytes.ts';
import type { Hash } from '../base/crypto.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { describeInput, quoted } from '../base/words.ts';
import { parseWriteId } from '../consensus/ids.ts';
import { controlKindIn, isControl, parseControl } from './controls.ts';
import type { BoundControlJson } from './features/bounds/bounds.ts';
import type { EscrowJson, Spend } from './features/escrow/escrow.ts';
import { isSpendable } from './features/escrow/escrow.ts';
import { isIndexStep, mixesIndexStep } from './features/indexes/indexes.ts';
import type { IndexSpec } from './features/indexes/spec.ts';
import type { LeaseJson } from './features/leases/leases.ts';
import { fenceCondition } from './features/leases/leases.ts';
import type { ProcedureJson } from './features/procedures/procedures.ts';
import { type Fields, parseChoice, parseFields, parseFlag, parseList } from './fields.ts';
import {
  allData,
  catalogKey,
  type Key,
  parseKey,
  parsePrefix,
  parseRange,
  type StateKey,
  userKey,
} from './keys.ts';
import { type Patch, type Path, undefinedPathsIn } from './patch.ts';
import type { Add, Amount, Branch, Condition, Mutation, Transaction } from './transaction.ts';
import { TransactionMeter } from './transaction-codec.ts';
import { decodeValue, encodeValue, isPlainObject, isStorableBigInt } from './value.ts';

export type ConditionJson =
  | { key: Key; absent: boolean }
  | { key: Key; equals: unknown }
  /** These two are what `transact` records for the keys and ranges that it read. */
  | { key: Key; digest: string }
  | { range: { gte?: Key; lt?: Key }; digest: string }
  /** The lease with this number has not ended. */
  | { fence: number };

export type MutationJson =
  | { put: Key; value: unknown }
  | { delete: Key }
  | {
      add: Key;
      by: number | bigint;
      min?: number | bigint;
      max?: number | bigint;
      escrow?: boolean;
    }
  /** `set` is merged in. A path in `unset` is a list of names, or a text with dots between them. */
  | { patch: Key; set?: Record<string, unknown>; unset?: readonly (string | readonly string[])[] }
  /** Each of these is alone in its transaction, and does up to 1,000 rows' worth of the work. */
  | { index: IndexJson }
  | { dropIndex: IndexJson }
  | EscrowJson
  | LeaseJson
  | ProcedureJson
  | BoundControlJson;

export interface IndexJson {
  prefix: Key;
  fields: readonly string[];
  unique?: boolean;
}

export interface BranchJson {
  if?: readonly ConditionJson[];
  then?: readonly MutationJson[];
  else?: BranchJson;
}

/** The first branch whose conditions and limits hold applies, whole. If none does, it is rejected. */
export interface TransactionJson extends BranchJson {
  /** Makes a retry safe: the same id applies once, on whichever replica it is submitted. */
  id?: string;
}

export function parseTransaction(input: unknown): Transaction {
  const meter = new TransactionMeter();
  const top = parseFields(input, 'The transaction', ['if', 'then', 'else', 'id']);
  const branches: Branch[] = [];
  let path = '';
  for (
    let fields = top;
    ;
    fields = parseFields(fields.else, path.slice(0, -1), ['if', 'then', 'else'])
  ) {
    if (fields.if === undefined && fields.then === undefined) {
      const subject = path === '' ? 'The transaction' : path.slice(0, -1);
      throw new InvalidInputError(
        `${subject} has neither "if" nor "then". Write, for example, {"then": [{"put": "key", "value": 1}]}.`,
      );
    }
    branches.push({
      conditions: parseList(fields.if, `${path}if`, (item, at) =>
        meter.count(parseCondition(item, at)),
      ),
      mutations: parseList(fields.then, `${path}then`, (item, at) =>
        meter.count(parseMutation(item, at)),
      ),
    });
    if (fields.else === undefined) {
      const transaction = { id: parseId(top.id), branches };
      if (!mixesIndexStep(transaction)) return transaction;
      throw new InvalidInputError(
        'A change to an index must be alone in its transaction. Submit the rest apart.',
      );
    }
    if (branches.length === limits.maxBranches) {
      throw new LimitError(
        `The transaction has more than ${limits.maxBranches} branches. Use fewer "else"s.`,
      );
    }
    path += 'else.';
  }
}

/** Makes every branch depend on a lease. What is malformed is left for `parseTransaction` to refuse. */
export function withFence<T extends BranchJson>(branch: T, fence: number | undefined): T {
  if (fence === undefined || !isPlainObject(branch) || !Array.isArray(branch.if ?? []))
    return branch;
  if (branch.if === undefined && branch.then === undefined) return branch;
  return {
    ...branch,
    if: [...(branch.if ?? []), { fence }],
    else: branch.else && withFence(branch.else, fence),
  };
}

export function parseId(id: unknown): string | undefined {
  if (id === undefined) return undefined;
  if (typeof id !== 'string' || id === '' || !isWellFormed(id) || /\p{Cc}/u.test(id)) {
    throw new InvalidInputError(
      `An id is text without control characters, not ${describeInput(id)}.`,
    );
  }
  if (utf8Length(id) > limits.maxIdBytes) {
    throw new LimitError(`The id is longer than ${limits.maxIdBytes} bytes. Use a UUID or a hash.`);
  }
  if (parseWriteId(id) !== undefined) {
    throw new InvalidInputError(
      `The id ${quoted(id)} has the form of those that Quorate gives out. Look it up as a receipt, or choose another.`,
    );
  }
  return id;
}

function parseCondition(input: unknown, at: string): Condition {
  const test = parseChoice(input, at, ['absent', 'equals', 'digest', 'fence']);
  if (test === 'fence') return fenceCondition(parseFields(input, at, [test]).fence);
  if (test === 'digest' && (input as Fields).range !== undefined) {
    const { range, digest } = parseFields(input, at, ['range', 'digest']);
    const bounds = parseFields(range, `${at}.range`, ['gte', 'lt']);
    return {
      kind: 'range',
      range: parseRange(bounds, `${at}.range`),
      digest: parseDigest(digest, at),
    };
  }
  const fields = parseFields(input, at, ['key', test]);
  const key = parseKey(fields.key, `${at}.key`);
  if (test === 'equals')
    return { kind: test, key, value: encodeValue(fields.equals, `${at}.equals`) };
  if (test === 'digest') return { kind: test, key, digest: parseDigest(fields.digest, at) };
  return { kind: parseFlag(fields.absent, `${at}.absent`) ? 'absent' : 'present', key };
}

const mutationFields = {
  put: ['put', 'value'],
  delete: ['delete'],
  add: ['add', 'by', 'min', 'max', 'escrow'],
  patch: ['patch', 'set', 'unset'],
  index: ['index'],
  dropIndex: ['dropIndex'],
};
const mutationKinds = Object.keys(mutationFields) as (keyof typeof mutationFields)[];

export function parseMutation(
  input: unknown,
  at: string,
  edition: number = Number.POSITIVE_INFINITY,
): Mutation {
  const isPlain = !isPlainObject(input) || mutationKinds.some((name) => input[name] !== undefined);
  const control = isPlain ? undefined : controlKindIn(input, edition);
  if (control !== undefined) return parseControl(control, input, at);
  const kind = parseChoice(input, at, mutationKinds);
  const fields = parseFields(input, at, mutationFields[kind]);
  if (kind === 'index' || kind === 'dropIndex')
    return { kind, key: catalogKey, spec: parseIndex(fields[kind], `${at}.${kind}`) };
  const key = parseKey(fields[kind], `The key in ${at}.${kind}`);
  if (kind === 'patch')
    return parsePatch(
      key,
      fields.set ?? {},
      `${at}.set`,
      parseList(fields.unset, `${at}.unset`, parsePath),
    );
  if (kind === 'put') return { kind, key, value: encodeValue(fields.value, `${at}.value`) };
  return kind === 'delete' ? { kind, key } : parseAdd(key, fields.by, fields, `${at}.`);
}

/** A field of `set` that is undefined is removed, as are those of `unset`. */
export function parsePatch(
  key: StateKey,
  set: unknown,
  subject: string,
  unset: Path[] = [],
): Patch {
  if (!isPlainObject(set))
    throw new InvalidInputError(
      `${subject} must be an object with the fields to change, not ${describeInput(set)}.`,
    );
  const value = encodeValue(set, subject);
  const paths = [...unset, ...undefinedPathsIn(set).map((path) => parsePath(path, subject))];
  if (paths.length > limits.maxTransactionOperations)
    throw new LimitError(`${subject} removes too many fields. Put the whole value instead.`);
  return { kind: 'patch', key, value, unset: paths };
}

function parsePath(input: unknown, at: string): Path {
  const path: unknown = typeof input === 'string' ? input.split('.') : input;
  const isName = (name: unknown): boolean =>
    typeof name === 'string' && isWellFormed(name) && utf8Length(name) <= limits.maxValueBytes;
  if (
    Array.isArray(path) &&
    path.length > 0 &&
    path.length <= limits.maxNesting &&
    Array.from(path).every(isName)
  )
    return [...path];
  throw new InvalidInputError(
    `${at} must name a field, as "address.city" or ["address", "city"] do; not ${describeInput(input)}.`,
  );
}

export function parseIndex(input: unknown, at: string): IndexSpec {
  const given = parseFields(input, at, ['prefix', 'fields', 'unique']);
  const fields = parseList(given.fields, `${at}.fields`, (field, place) => {
    const isName =
      typeof field === 'string' && isWellFormed(field) && !field.split('.').includes('');
    if (isName && utf8Length(field) <= limits.maxFieldBytes) return field;
    throw new InvalidInputError(
      `${place} must be a field's name of up to ${limits.maxFieldBytes} bytes, such as "email" or "address.city"; not ${describeInput(field)}.`,
    );
  });
  if (fields.length === 0 || fields.length > limits.maxIndexFields)
    throw new InvalidInputError(`${at} must have from 1 to ${limits.maxIndexFields} fields.`);
  const prefix = parsePrefix(given.prefix, `${at}.prefix`);
  return { prefix, fields, unique: parseFlag(given.unique, `${at}.unique`) };
}

export function formatIndex({ prefix, fields, unique }: IndexSpec): Required<IndexJson> {
  return { prefix: userKey(prefix), fields, unique };
}

export function parseAdd(
  key: string,
  by: unknown,
  bounds: { min?: unknown; max?: unknown; escrow?: unknown },
  at = '',
): Add | Spend {
  const limit = (name: 'min' | 'max'): Amount | undefined =>
    bounds[name] === undefined ? undefined : parseAmount(bounds[name], `${at}${name}`);
  const add: Add = {
    kind: 'add',
    key,
    by: parseAmount(by, `${at}by`),
    min: limit('min'),
    max: limit('max'),
  };
  const isSpend = parseFlag(bounds.escrow, `${at}escrow`);
  if (isSpend && !isSpendable(add.by))
    throw new InvalidInputError(
      `Escrow is spent in whole numbers, so "${at}by" cannot be ${describeInput(add.by)}.`,
    );
  if (add.min !== undefined && add.max !== undefined && add.min > add.max) {
    throw new InvalidInputError(
      `"${at}min" is above "${at}max", so no result could pass. Swap them.`,
    );
  }
  // As a big integer, it could not be added to a counter that has a fraction.
  return isSpend ? { ...add, kind: 'spend', by: Number(add.by) } : add;
}

function parseAmount(input: unknown, at: string): Amount {
  if (typeof input === 'number' && Number.isFinite(input)) return input;
  if (typeof input === 'bigint' && isStorableBigInt(input)) return input;
  throw new InvalidInputError(`"${at}" must be a finite number, not ${describeInput(input)}.`);
}

function parseDigest(input: unknown, at: string): Hash {
  if (typeof input === 'string' && /^[0-9a-f]{64}$/.test(input)) return input;
  throw new InvalidInputError(`${at}.digest must be 64 hex digits, not ${describeInput(input)}.`);
}

/** The inverse of `parseTransaction`. */
export function formatTransaction({ id, branches }: Transaction): TransactionJson {
  const first = branches.reduceRight<BranchJson | undefined>(
    (alternative, { conditions, mutations }) => ({
      ...(conditions.length > 0 && { if: conditions.map(formatCondition) }),
      then: mutations.map(formatMutation),
      ...(alternative && { else: alternative }),
    }),
    undefined,
  );
  return { ...(id !== undefined && { id }), ...first };
}

function formatCondition(condition: Condition): ConditionJson {
  if (condition.kind === 'fence') return { fence: condition.fence };
  if (condition.kind === 'range') {
    const { gte, lt } = condition.range;
    const range = { gte: userKey(gte), ...(lt !== allData.lt && { lt: userKey(lt) }) };
    return { range, digest: condition.digest };
  }
  const key = userKey(condition.key);
  if (condition.kind === 'equals') return { key, equals: decodeValue(condition.value) };
  if (condition.kind === 'digest') return { key, digest: condition.digest };
  return { key, absent: condition.kind === 'absent' };
}

function formatMutation(mutation: Mutation): MutationJson {
  if (isControl(mutation)) return decodeValue(mutation.value) as MutationJson;
  if (isIndexStep(mutation)) {
    const index = formatIndex(mutation.spec);
    return mutation.kind === 'index' ? { index } : { dropIndex: index };
  }
  const key = userKey(mutation.key);
  if (mutation.kind === 'patch') {
    const { value, unset } = mutation;
    const set = decodeValue(value) as Fields;
    return { patch: key, set, ...(unset.length > 0 && { unset }) };
  }
  if (mutation.kind === 'put') return { put: key, value: decodeValue(mutation.value) };
  if (mutation.kind === 'delete') return { delete: key };
  const { kind, by, min, max } = mutation;
  return {
    add: key,
    by,
    ...(min !== undefined && { min }),
    ...(max !== undefined && { max }),
    ...(kind === 'spend' && { escrow: true }),
  };
}
