import { Reader, Writer } from '../base/codec.ts';
import { sha256 } from '../base/crypto.ts';
import type { RowSource } from '../base/range.ts';
import { excerpt } from '../base/words.ts';
import {
  committed,
  committedBy,
  type Outcome,
  readOutcome,
  rejected,
  writeOutcome,
} from '../protocol/outcome.ts';
import { rangeDigest } from './digest.ts';
import { buildIndex, dropIndex, maintainIndexes } from './indexing.ts';
import { allData, describeKey, retryKey, type StateKey } from './keys.ts';
import { applyPatch, type Patch } from './patch.ts';
import { Schema } from './schema.ts';
import {
  type Add,
  type Amount,
  type Branch,
  blindMutationsOf,
  type Condition,
  isIndexStep,
  type Overwrite,
  type Transaction,
} from './transaction.ts';
import { decodeValue, describeValue, encodeValue, equalValues, isStorableBigInt } from './value.ts';

/** The new value of each key that changed; null if it was deleted. */
export type Changes = Map<StateKey, Uint8Array | null>;

export interface Execution {
  readonly outcome: Outcome;
  readonly changes: Changes;
}

/** Why a branch cannot apply, in words for the user. */
type Failure = string;

/**
 * Runs a transaction against `state` without changing it. The result depends on nothing but the
 * transaction, the schema and what it reads there: both views, on every replica, go through this function.
 * With `bar`, its writer may not write, and it is rejected for that reason. One that reads nothing
 * is answered at once, which spares a hot loop its `await`.
 */
export function execute(
  transaction: Transaction,
  state: RowSource,
  schema: Schema = Schema.empty,
  bar?: string,
): Execution | Promise<Execution> {
  const changes = bar === undefined ? blindChangesOf(transaction, schema) : undefined;
  if (changes !== undefined) return { outcome: committed, changes };
  return executeWithReads(transaction, state, schema, bar);
}

/** Undefined unless the transaction reads nothing. */
export function blindChangesOf(
  transaction: Transaction,
  schema: Schema = Schema.empty,
): Changes | undefined {
  const mutations = blindMutationsOf(transaction);
  if (mutations === undefined || schema.coversAny(mutations)) return undefined;
  const changes: Changes = new Map();
  for (const mutation of mutations) changes.set(mutation.key, valueAfter(mutation));
  return changes;
}

function valueAfter(mutation: Overwrite): Uint8Array | null {
  return mutation.kind === 'put' ? mutation.value : null;
}

async function executeWithReads(
  transaction: Transaction,
  state: RowSource,
  schema: Schema,
  bar: string | undefined,
): Promise<Execution> {
  const run = (): Execution | Promise<Execution> =>
    bar === undefined
      ? firstThatHolds(transaction.branches, state, schema)
      : { outcome: rejected(bar), changes: new Map() };
  if (transaction.id === undefined) return run();

  // A repeat changes nothing and ends as the first did, so an id has one outcome for good.
  const key = retryKey(transaction.id);
  const earlier = await state.get(key);
  if (earlier !== undefined) return { outcome: decodeRetryOutcome(earlier), changes: new Map() };
  const execution = await run();
  execution.changes.set(key, writeOutcome(new Writer(16), execution.outcome).finish());
  return execution;
}

export function decodeRetryOutcome(bytes: Uint8Array): Outcome {
  const reader = new Reader(bytes, 'outcome');
  return reader.end(readOutcome(reader));
}

async function firstThatHolds(
  branches: readonly Branch[],
  state: RowSource,
  schema: Schema,
): Promise<Execution> {
  const failures: Failure[] = [];
  for (const branch of branches) {
    const result = await tryBranch(branch, state, schema);
    if (typeof result !== 'string')
      return { outcome: committedBy(failures.length), changes: result };
    failures.push(result);
  }
  return { outcome: rejected(failures.join('; else ')), changes: new Map() };
}

async function tryBranch(
  branch: Branch,
  state: RowSource,
  schema: Schema,
): Promise<Changes | Failure> {
  for (const condition of branch.conditions) {
    const failure = await check(condition, state);
    if (failure !== undefined) return failure;
  }
  const changes: Changes = new Map();
  for (const mutation of branch.mutations) {
    const { key } = mutation;
    if (isIndexStep(mutation))
      return (mutation.kind === 'index' ? buildIndex : dropIndex)(mutation.spec, state, schema);
    const readsKey = mutation.kind === 'add' || mutation.kind === 'patch';
    const stored = readsKey && !changes.has(key) ? await state.get(key) : changes.get(key);
    const next = mutated(stored, mutation);
    if (typeof next === 'string') return next;
    changes.set(key, next);
  }
  if (!schema.coversAny(branch.mutations)) return changes;
  return (await maintainIndexes(changes, state, schema)) ?? changes;
}

/** A key's value after a mutation; null if it is then absent. */
export function mutated(
  stored: Uint8Array | null | undefined,
  mutation: Overwrite | Add | Patch,
): Uint8Array | null | Failure {
  if (mutation.kind === 'add') return addTo(stored, mutation);
  return mutation.kind === 'patch' ? applyPatch(stored, mutation) : valueAfter(mutation);
}

async function check(condition: Condition, state: RowSource): Promise<Failure | undefined> {
  if (condition.kind === 'range') {
    const { range, digest } = condition;
    if ((await rangeDigest(state, range)) === digest) return undefined;
    const end = range.lt === allData.lt ? 'on' : `up to ${describeKey(range.lt)}`;
    return `the keys from ${describeKey(range.gte)} ${end} changed after they were read`;
  }
  const value = await state.get(condition.key);
  const unmet = (demand: string): Failure => {
    const found = value === undefined ? 'it is absent' : `it holds ${describeValue(value)}`;
    return `${describeKey(condition.key)} ${demand}, but ${found}`;
  };
  switch (condition.kind) {
    case 'absent':
      return value === undefined ? undefined : unmet('must be absent');
    case 'present':
      return value === undefined ? unmet('must exist') : undefined;
    case 'equals':
      return value && equalValues(value, condition.value)
        ? undefined
        : unmet(`must equal ${describeValue(condition.value)}`);
    case 'digest':
      return value && sha256(value) === condition.digest
        ? undefined
        : unmet('must be as it was read');
  }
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
