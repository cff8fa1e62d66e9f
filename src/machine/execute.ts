// Runs one transaction. What a feature does to it comes through the seam in feature.ts.

import { sha256 } from '../base/crypto.ts';
import type { RowSource } from '../base/range.ts';
import type { Reason } from '../base/reason.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Catalog } from './catalog.ts';
import { rangeDigest } from './digest.ts';
import type {
  Changes,
  Context,
  Execution,
  Executor,
  Judgement,
  Origin,
  Settled,
  Work,
} from './feature.ts';
import { emptyCatalog } from './feature-tables.ts';
import { features } from './features/index.ts';
import { systemSandbox } from './features/procedures/sandbox/sandbox.ts';
import { footprintOf, isPortable } from './footprint.ts';
import type { KeyReason, Sample } from './key-reasons.ts';
import { sampleOf } from './key-reasons.ts';
import type { StateKey } from './keys.ts';
import { allData, isDataKey, retryKey } from './keys.ts';
import { applyTo, valueAfter } from './mutate.ts';
import { isOpenToReaders, isPrepaid, typeOf } from './mutations.ts';
import { committed, committedBy, deferred, rejected, repeated } from './outcome.ts';
import type { TransactionReason } from './reasons.ts';
import { needsEdition, storedReason } from './reasons.ts';
import { anchorOf, decodeRetry, encodeRetry } from './retries.ts';
import type { Branch, Condition, Mutation, Transaction } from './transaction.ts';
import { blindMutationsOf, isPlainMutation } from './transaction.ts';
import { decodeChecked, encodeTransaction } from './transaction-codec.ts';
import { parseMutation } from './transaction-json.ts';
import { equalValues } from './value.ts';
import { BufferedWork, noUsage } from './work.ts';

/** For a trial run, whose result is not kept. */
export function trial(catalog: Catalog = emptyCatalog): Context {
  const origin: Origin = {
    feed: '' as FeedId,
    bar: undefined,
    roleOf: () => undefined,
    sandbox: systemSandbox,
  };
  return { edition: Number.POSITIVE_INFINITY, catalog, origin };
}

/**
 * Runs a transaction against `rows` without changing them. The result depends on nothing but the
 * transaction, its context and what it reads: both views, on every replica, go through this function.
 * One that reads nothing is answered at once, which spares a hot loop its `await`.
 */
export function execute(
  transaction: Transaction,
  rows: RowSource,
  context: Context = trial(),
): Execution | Promise<Execution> {
  const changes = isUncovered(transaction, rows, context) && blindChangesOf(transaction);
  return changes ? { outcome: committed, changes } : executeOnce(transaction, rows, context);
}

/** Whether it is a blind write that is sure to commit, as no feature has a say in it. */
export function isUncovered(transaction: Transaction, rows: RowSource, context: Context): boolean {
  const mutations = context.origin.bar === undefined ? blindMutationsOf(transaction) : undefined;
  if (mutations === undefined || context.catalog.isEmpty) return mutations !== undefined;
  for (const { key } of mutations)
    for (const feature of features) if (feature.covers?.(key, rows, context)) return false;
  return true;
}

/** Undefined unless the transaction reads nothing. */
export function blindChangesOf(transaction: Transaction): Changes | undefined {
  const mutations = blindMutationsOf(transaction);
  if (mutations === undefined) return undefined;
  const changes: Changes = new Map();
  for (const mutation of mutations) changes.set(mutation.key, valueAfter(mutation));
  return changes;
}

/** A repeat of an id changes nothing and ends as the first did, so an id has one outcome for good. */
async function executeOnce(
  transaction: Transaction,
  rows: RowSource,
  context: Context,
): Promise<Execution> {
  if (transaction.id === undefined) return dispatch(transaction, rows, context);
  const key = retryKey(transaction.id);
  const earlier = await rows.get(key);
  // Mutant id-applied-twice: test false
  if (earlier !== undefined)
    return { outcome: repeated(decodeRetry(earlier).outcome), changes: new Map() };
  const execution = await dispatch(transaction, rows, context);
  const { outcome, changes } = execution;
  // Replicas derive their own transactions' ids from the content, so a removed one must not use those up.
  if (outcome !== deferred && !(outcome.status === 'rejected' && isOwned(transaction)))
    changes.set(key, encodeRetry(outcome, anchorOf(footprintOf(transaction))));
  return execution;
}

const isOwned = (transaction: Transaction): boolean =>
  features.some((feature) => feature.owns?.(transaction));

/** Whether it may commit although its author's role may not write. */
export function isOpenToAnyRole(transaction: Transaction): boolean {
  return isOwned(transaction) || isOpenToReaders(transaction);
}

function dispatch(
  transaction: Transaction,
  rows: RowSource,
  context: Context,
): Execution | Promise<Execution> {
  const { bar, feed, roleOf } = context.origin;
  if (bar && !(roleOf(feed) && isOpenToAnyRole(transaction))) return failed(bar, context);
  for (const feature of features) {
    const taken = feature.run?.(transaction, rows, context, executor);
    if (taken !== undefined) return taken;
  }
  return runBranches(transaction.branches, rows, context);
}

async function runBranches(
  branches: readonly Branch[],
  rows: RowSource,
  context: Context,
): Promise<Execution> {
  const reasons: Reason[] = [];
  const usage = noUsage();
  for (const branch of branches) {
    const work = new BufferedWork(rows, context, executor, usage);
    const reason = await applyBranch(branch, work);
    if (reason === undefined)
      return { outcome: committedBy(reasons.length, work.result), changes: work.changes };
    reasons.push(reason);
  }
  const all: TransactionReason = { code: 'no-branch', branches: reasons };
  return failed(reasons.length > 1 ? all : (reasons[0] as Reason), context);
}

function failed(reason: Reason, context: Context): Execution {
  return { outcome: rejected(keep(reason, context)), changes: new Map() };
}

function keep(reason: Reason, { edition, turn }: Context): Reason {
  return turn?.isFinal ? storedReason(reason, edition) : reason;
}

async function applyBranch(branch: Branch, work: Work): Promise<Reason | undefined> {
  for (const condition of branch.conditions) {
    const reason = await check(condition, work.before);
    if (reason !== undefined) return reason;
  }
  for (const mutation of branch.mutations) {
    const reason = await apply(mutation, work);
    if (reason !== undefined) return reason;
  }
  if (work.catalog.isEmpty) return undefined;
  const reason = isPrepaid(branch) ? undefined : await guard(branch, work);
  if (reason !== undefined) return reason;
  for (const feature of features) {
    const reason = feature.derive && (await feature.derive(work));
    if (reason !== undefined) return reason;
  }
  return undefined;
}

function apply(mutation: Mutation, work: Work): Judgement {
  if (isPlainMutation(mutation)) return applyTo(work, mutation);
  const type = typeOf(mutation);
  return type.edition > work.context.edition
    ? needsEdition(type.edition)
    : type.apply(work, mutation);
}

async function guard(branch: Branch, work: Work): Promise<Reason | undefined> {
  const claims = branch.mutations.flatMap((mutation): [StateKey, undefined][] => {
    const key = isPlainMutation(mutation) ? undefined : typeOf(mutation).claim?.(mutation);
    return key === undefined ? [] : [[key, undefined]];
  });
  for (const [key, value] of [...claims, ...work.changes]) {
    if (!isDataKey(key)) continue;
    for (const feature of features) {
      const judging = feature.guard?.(work, key, value, branch);
      const reason = judging instanceof Promise ? await judging : judging;
      if (reason !== undefined) return reason;
    }
  }
  return undefined;
}

async function check(
  condition: Condition,
  rows: RowSource,
): Promise<Reason | KeyReason | undefined> {
  const { kind } = condition;
  if (kind === 'range') {
    const { gte, lt } = condition.range;
    // Mutant unchecked-range: test true
    if ((await rangeDigest(rows, condition.range)) === condition.digest) return undefined;
    return { code: 'range-changed', key: gte, ...(lt !== allData.lt && { end: lt }) };
  }
  const { key } = condition;
  if (!isDataKey(key))
    return features
      .find(({ conditions }) => conditions?.[kind])
      ?.conditions?.[kind]?.(condition as never, rows);
  const value = await rows.get(key);
  const found = (): { key: StateKey; found?: Sample } =>
    value === undefined ? { key } : { key, found: sampleOf(value) };
  if (kind === 'absent') return value && { code: 'must-be-absent', ...found() };
  if (kind === 'equals')
    return value && equalValues(value, condition.value)
      ? undefined
      : { code: 'must-equal', wanted: sampleOf(condition.value), ...found() };
  if (kind === 'digest')
    // Mutant unchecked-read: test true
    return value && sha256(value) === condition.digest
      ? undefined
      : { code: 'changed', ...found() };
  return value ? undefined : { code: 'must-exist', key };
}

const executor: Executor = {
  runBranches,
  keep,
  footprintOf,
  isPortable,
  isPrepaid,
  parseMutation,
  encode: encodeTransaction,
  decode: decodeChecked,
  async *tiesIn(rows, catalog) {
    for (const { name, ties } of features)
      for await (const tie of ties?.(rows, catalog) ?? []) yield { ...tie, feature: name };
  },
};

/** The writes that are decided and have no outcome yet, oldest first. */
export async function* deferredIn(
  rows: RowSource,
): AsyncGenerator<NonNullable<Settled['parked']>, void> {
  for (const feature of features)
    for await (const { id, feed, bytes } of feature.deferred?.(rows) ?? [])
      yield { id, feed, transaction: decodeChecked(bytes) };
}
