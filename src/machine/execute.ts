import { sha256 } from '../base/crypto.ts';
import { inRange, type RowSource } from '../base/range.ts';
import {
  committed,
  committedBy,
  deferred,
  type Outcome,
  rejected,
  repeated,
} from '../consensus/outcome.ts';
import { allow, dropBound, setBound } from './bounding.ts';
import { type Control, isControl } from './controls.ts';
import { rangeDigest } from './digest.ts';
import { applyDebit, checkEscrow, debitOf, takeEscrow } from './escrow.ts';
import { anchorOf, footprintOf } from './footprint.ts';
import { Gatekeeper, gatesOf, type Settled, type Turn } from './gatekeeper.ts';
import { buildIndex, dropIndex, maintainIndexes } from './indexing.ts';
import { allData, describeKey, isDataKey, retryKey, type StateKey } from './keys.ts';
import { acquire, changeLease, checkLease, endedLease } from './leases.ts';
import { mutated, valueAfter } from './mutate.ts';
import { holdsKey } from './parking.ts';
import { call, define, undefine } from './procedures.ts';
import { decodeRetry, encodeRetry } from './retries.ts';
import { Schema } from './schema.ts';
import {
  type Branch,
  blindMutationsOf,
  type Condition,
  isIndexStep,
  type Mutation,
  type Transaction,
} from './transaction.ts';
import { describeValue, equalValues } from './value.ts';
import { type Failure, nobody, type Origin, Work } from './work.ts';

/** The new value of each key that changed; null if it was deleted. */
export type Changes = Map<StateKey, Uint8Array | null>;

export interface Execution {
  readonly outcome: Outcome;
  readonly changes: Changes;
  /** Of a gate: whose writes `changes` are made of. */
  readonly settled?: readonly Settled[];
}

/**
 * Runs a transaction against `state` without changing it. The result depends on nothing but the
 * transaction, its origin, the schema and what it reads there: both views, on every replica, go through
 * this function. One that reads nothing is answered at once, which spares a hot loop its `await`.
 * Without a `turn` it is a trial run, which passes all gates.
 */
export function execute(
  transaction: Transaction,
  state: RowSource,
  schema: Schema = Schema.empty,
  origin: Origin = nobody,
  turn?: Turn,
): Execution | Promise<Execution> {
  const changes = origin.bar === undefined ? blindChangesOf(transaction, schema) : undefined;
  if (changes !== undefined && (!schema.gates || !turn || isClear(changes, state, schema, turn)))
    return { outcome: committed, changes };
  return executeWithReads(transaction, state, schema, origin, turn);
}

/** False if that cannot be told at once. */
function isClear(changes: Changes, state: RowSource, { gates }: Schema, turn: Turn): boolean {
  for (const key of changes.keys())
    if (gates?.closed.some((range) => inRange(key, range))) return false;
  const holds = turn.isFinal ? state.get(holdsKey) : undefined;
  // It is read again, and fails there.
  if (holds instanceof Promise) holds.catch(() => {});
  return holds === undefined;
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

async function executeWithReads(
  transaction: Transaction,
  state: RowSource,
  schema: Schema,
  origin: Origin,
  turn: Turn | undefined,
): Promise<Execution> {
  const { bar } = origin;
  const run = (): Execution | Promise<Execution> => {
    const isGate = gatesOf(transaction).length > 0;
    if (bar && !(origin.roleOf(origin.feed) && isOpenToAnyRole(transaction)))
      return { outcome: rejected(bar), changes: new Map() };
    if (!turn || !(isGate || schema.gates))
      return firstThatHolds(transaction.branches, state, schema, origin);
    return new Gatekeeper(state, schema, origin, ({ branches }, rows, now) =>
      firstThatHolds(branches, rows, now, origin),
    ).pass(transaction, turn);
  };
  if (transaction.id === undefined) return run();

  // A repeat changes nothing and ends as the first did, so an id has one outcome for good.
  const key = retryKey(transaction.id);
  const earlier = await state.get(key);
  // Mutant id-applied-twice: test false
  if (earlier !== undefined)
    return { outcome: repeated(decodeRetry(earlier).outcome), changes: new Map() };
  const execution = await run();
  // Members derive a gate's id from its content, so one that has been removed must not use it up.
  const isBarredGate = execution.outcome.status === 'rejected' && gatesOf(transaction).length > 0;
  if (execution.outcome !== deferred && !isBarredGate)
    execution.changes.set(key, encodeRetry(execution.outcome, anchorOf(footprintOf(transaction))));
  return execution;
}

/** Whether it may commit although its author's role may not write. */
export function isOpenToAnyRole(transaction: Transaction): boolean {
  return gatesOf(transaction).length > 0 || isOpenToReaders(transaction);
}

/** A member that is made a reader keeps its escrow, and any reader may subscribe, or end a lease as a voter. */
function isOpenToReaders({ branches }: Transaction): boolean {
  const isOpen = (mutation: Mutation): boolean =>
    debitOf(mutation) !== undefined ||
    ['renew', 'release', 'expire', 'allow'].includes(mutation.kind) ||
    (mutation.kind === 'bound' && mutation.bound.subscription !== undefined);
  return branches.every(({ mutations }) => mutations.length > 0 && mutations.every(isOpen));
}

async function firstThatHolds(
  branches: readonly Branch[],
  state: RowSource,
  schema: Schema,
  origin: Origin,
): Promise<Execution> {
  const failures: Failure[] = [];
  const usage = { steps: 0, operations: 0, bytes: 0 };
  for (const branch of branches) {
    const work = new Work(state, schema, origin, usage);
    const changes = await tryBranch(branch, state, work);
    if (typeof changes !== 'string')
      return { outcome: committedBy(failures.length, work.result), changes };
    failures.push(changes);
  }
  return { outcome: rejected(failures.join('; else ')), changes: new Map() };
}

async function tryBranch(branch: Branch, state: RowSource, work: Work): Promise<Changes | Failure> {
  for (const condition of branch.conditions) {
    const failure = await check(condition, state);
    if (failure !== undefined) return failure;
  }
  for (const mutation of branch.mutations) {
    if (isIndexStep(mutation))
      return (mutation.kind === 'index' ? buildIndex : dropIndex)(
        mutation.spec,
        state,
        work.schema,
      );
    const debit = debitOf(mutation);
    const failure = debit
      ? await applyDebit(work, debit)
      : isControl(mutation) && (await control(work, mutation));
    if (failure) return failure;
    if (isControl(mutation)) continue;
    const readsKey = mutation.kind === 'add' || mutation.kind === 'patch';
    const next = mutated(readsKey ? await work.get(mutation.key) : undefined, mutation);
    if (typeof next === 'string') return next;
    work.set(mutation.key, next);
  }
  const { changes, schema } = work;
  const failure = schema.isGuarded ? await checkGuards(branch, work) : undefined;
  if (failure !== undefined || schema.indexes.length === 0) return failure ?? changes;
  return (await maintainIndexes(changes, state, schema)) ?? changes;
}

function control(
  work: Work,
  mutation: Control,
): Failure | undefined | Promise<Failure | undefined> {
  switch (mutation.kind) {
    case 'takeEscrow':
      return takeEscrow(work, mutation);
    case 'lease':
      return acquire(work, mutation);
    case 'define':
      return define(work, mutation);
    case 'undefine':
      return undefine(work, mutation);
    case 'call':
      return call(work, mutation);
    case 'bound':
      return setBound(work, mutation);
    case 'unbound':
      return dropBound(work, mutation);
    case 'allow':
      return allow(work, mutation);
    case 'renew':
    case 'release':
    case 'expire':
      return changeLease(work, mutation);
    default:
      return undefined;
  }
}

/** Holds what a branch has changed against the leases and the escrow. Spending escrow passes both. */
async function checkGuards(
  { conditions, mutations }: Branch,
  work: Work,
): Promise<Failure | undefined> {
  if (mutations.every(debitOf)) return undefined;
  const fences = conditions.flatMap((condition) =>
    condition.kind === 'fence' ? condition.fence : [],
  );
  for (const mutation of mutations) {
    const failure =
      mutation.kind === 'takeEscrow' && (await checkLease(work, mutation.counter, fences));
    if (failure) return failure;
  }
  for (const [key, value] of work.changes) {
    if (!isDataKey(key)) continue;
    const failure = (await checkLease(work, key, fences)) ?? (await checkEscrow(work, key, value));
    if (failure !== undefined) return failure;
  }
  return undefined;
}

async function check(condition: Condition, state: RowSource): Promise<Failure | undefined> {
  if (condition.kind === 'range') {
    const { range, digest } = condition;
    // Mutant unchecked-range: test true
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
    case 'fence':
      // Mutant ended-lease-accepted: value undefined
      return value === undefined ? endedLease(condition.fence) : undefined;
    case 'absent':
      return value === undefined ? undefined : unmet('must be absent');
    case 'present':
      return value === undefined ? unmet('must exist') : undefined;
    case 'equals':
      return value && equalValues(value, condition.value)
        ? undefined
        : unmet(`must equal ${describeValue(condition.value)}`);
    case 'digest':
      // Mutant unchecked-read: test true
      return value && sha256(value) === condition.digest
        ? undefined
        : unmet('must be as it was read');
  }
}
