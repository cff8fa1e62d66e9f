// Runs one transaction in a space with range locks. A write to keys that are closed or held is parked, in
// order. It runs here when they are free, or is run elsewhere and settled here. See docs/shards.md.

import {
  type KeyRange,
  merged,
  overlapOf,
  type RowSource,
  rangeOfKey,
} from '../../../base/range.ts';
import type { Reason } from '../../../base/reason.ts';
import { encodeReason } from '../../../base/reason.ts';
import type { Changes, Execution, Settled, Turn, Work } from '../../feature.ts';
import type { StateKey } from '../../keys.ts';
import { isDataKey, retryKey } from '../../keys.ts';
import { committed, committedBy, deferred, type Outcome, rejected } from '../../outcome.ts';
import { anchorOf, decodeRetry, encodeRetry } from '../../retries.ts';
import type { Transaction } from '../../transaction.ts';
import type { LockReason } from './reasons.ts';
import { tieNouns } from './reasons.ts';
import {
  addParked,
  closedRangesIn,
  closedSection,
  type Hold,
  holdsIn,
  lastParkedKey,
  noteEnding,
  parkedIn,
  saveHolds,
} from './rows.ts';
import type { LockStep } from './steps.ts';
import { lockStepsOf } from './steps.ts';

const maxQueuedRanges = 256;
const givenUp: LockReason = { code: 'lock-given-up' };

const rangesOf = (holds: readonly Hold[]): KeyRange[] => holds.flatMap(({ ranges }) => ranges);
const named = (holds: readonly Hold[]): Hold[] => holds.filter(({ name }) => name !== '');

export class LockTable {
  readonly #work: Work;
  readonly #settled: Settled[] = [];
  #holds: Hold[] = [];

  constructor(work: Work) {
    this.#work = work;
  }

  /** The tentative view does not wait for holds, which seldom last. */
  async run(transaction: Transaction, { write, isFinal }: Turn): Promise<Execution> {
    const work = this.#work;
    const steps = lockStepsOf(transaction);
    if (isFinal || steps.length > 0) this.#holds = await holdsIn(work);
    // A write that is parked is not in the view, so those behind it cannot be judged yet.
    else if (await work.get(lastParkedKey))
      this.#holds = (await holdsIn(work)).filter(({ name }) => !name);
    if (steps.length === 0 && !work.executor.isPortable(transaction))
      return this.#runInPlace(transaction);
    if (this.#mustWait(transaction)) {
      const { id } = write;
      await addParked(work, {
        id,
        feed: work.origin.feed,
        bytes: work.executor.encode(transaction),
      });
      work.set(retryKey(id), encodeRetry(deferred));
      if (isFinal) saveHolds(work, this.#holds);
      return { outcome: deferred, changes: work.changes };
    }
    if (steps.length === 0) return this.#runUnlocked(transaction);

    for (const hold of isFinal ? [] : this.#holds)
      if (hold.isStrict && steps.some((one) => one.gate === 'release' && one.name === hold.name))
        noteEnding(work, hold);
    const own = await this.#open(transaction, steps);
    if (!(own instanceof Map)) return { outcome: this.#refused(own), changes: new Map() };
    if (steps.some(({ gate }) => gate !== 'pass' && gate !== 'hold')) await this.#resume(steps);
    saveHolds(work, this.#holds);
    const settled = [{ id: write.id, outcome: committed, changes: own }, ...this.#settled];
    const as = steps.find((step) => step.gate === 'settle')?.as;
    if (as !== undefined) Object.assign(settled[0] as Settled, { id: as });
    return { outcome: committed, changes: work.changes, settled };
  }

  get #closed(): readonly KeyRange[] {
    return closedRangesIn(this.#work.catalog)?.closed ?? [];
  }

  #runUnlocked(
    { branches }: Pick<Transaction, 'branches'>,
    rows: RowSource = this.#work,
  ): Promise<Execution> {
    return this.#work.executor.runBranches(branches, rows, this.#work.context);
  }

  /** A step that cannot be taken is nobody's rejected write: it commits, and has the reason as its result. */
  #refused(reason: Reason): Outcome {
    const { executor, context } = this.#work;
    return committedBy(0, JSON.stringify(encodeReason(executor.keep(reason, context))));
  }

  /** If so, later writes to its keys will wait behind it. Holds do not, so they never wait in a circle. */
  #mustWait(transaction: Transaction): boolean {
    const closed = this.#closed;
    const [step] = lockStepsOf(transaction);
    if (step !== undefined)
      return (
        step.gate === 'hold' &&
        !overlapOf(step.ranges, closed) &&
        !!overlapOf(
          step.ranges,
          rangesOf(this.#holds.filter(({ name }) => name && name !== step.name)),
        )
      );
    const ranges = this.#work.executor.footprintOf(transaction);
    // Mutant writes-past-lock: value closed
    const barred = [...closed, ...rangesOf(this.#holds)];
    if (!overlapOf(ranges, barred)) return false;
    const here = ranges.filter(
      ({ gte, lt }) => !closed.some((one) => one.gte <= gte && lt <= one.lt),
    );
    if (here.length > 0) this.#extend('', here, false);
    return true;
  }

  #extend(name: string, more: readonly KeyRange[], isStrict: boolean): void {
    const before = this.#holds.find((one) => one.name === name);
    let ranges = merged([...(before?.ranges ?? []), ...more]);
    // Every write reads these, so too many are made fewer and wider.
    while (name === '' && ranges.length > maxQueuedRanges)
      ranges = ranges.flatMap(({ gte, lt }, at, all) =>
        at % 2 ? [] : { gte, lt: all[at + 1]?.lt ?? lt },
      );
    this.#holds = [...this.#holds.filter((one) => one !== before), { name, ranges, isStrict }];
  }

  /** One that rests on this space's leases, escrow, indexes or procedures can neither wait nor move. */
  async #runInPlace(transaction: Transaction): Promise<Execution> {
    const work = this.#work;
    const touched = work.executor.footprintOf(transaction);
    const reading: RowSource = {
      get(key) {
        touched.push(rangeOfKey(key));
        return work.get(key);
      },
      // The whole scan, as where a page ends differs from one replica to the next.
      page(scan, limit) {
        touched.push(scan);
        return work.page(scan, limit);
      },
    };
    const execution = await this.#runUnlocked(transaction, reading);
    for (const key of execution.changes.keys()) touched.push(rangeOfKey(key));
    const isSpending = transaction.branches.every(work.executor.isPrepaid);
    const away = overlapOf(touched, this.#closed);
    // Only the root has such writes, and a fresh read is one moment as long as all other shards stand still.
    const held = isSpending ? [] : rangesOf(this.#holds.filter(({ isStrict }) => isStrict));
    const range = away ?? overlapOf(touched, held);
    if (range === undefined) return execution;
    const reason: LockReason = { code: away ? 'in-other-shard' : 'locked', key: range.gte };
    return { outcome: rejected(work.executor.keep(reason, work.context)), changes: new Map() };
  }

  /** Gives the keys that it has written. */
  async #open({ branches }: Transaction, steps: readonly LockStep[]): Promise<Changes | Reason> {
    const work = this.#work;
    const { conditions = [], mutations = [] } = branches[0] ?? {};
    const { outcome } = await this.#runUnlocked({ branches: [{ conditions, mutations: [] }] });
    if (outcome.status === 'rejected') return outcome.reason;
    if (!closedRangesIn(work.catalog)) work.declare(closedSection, { closed: [], frozen: [] });
    for (const step of steps) {
      const reason = await this.#operate(step);
      if (reason !== undefined) return reason;
    }
    const own: Changes = new Map();
    for (const mutation of mutations)
      if (isDataKey(mutation.key))
        own.set(mutation.key, mutation.kind === 'put' ? mutation.value : null);
    this.#keep(own);
    return own;
  }

  async #operate(step: LockStep): Promise<LockReason | undefined> {
    const work = this.#work;
    if (step.gate === 'pass') {
      const { roleOf, feed } = work.origin;
      return step.must && roleOf(feed) !== 'admin' ? { code: 'writer-not-admin' } : undefined;
    }
    if (step.gate === 'set') {
      work.declare(closedSection, { closed: step.closed, frozen: step.frozen });
      return this.#findTie(step.frozen, step.frozen);
    }
    if (step.gate === 'settle') {
      for (const [id, row] of step.rows) {
        if ((await this.#outcomeOf(id)) === undefined) {
          work.set(retryKey(id), row);
          this.#settled.push({ id, outcome: decodeRetry(row).outcome });
        } else if (step.must) return { code: 'id-used' };
      }
      return undefined;
    }
    if (step.must && !this.#holds.some(({ name }) => name === step.name)) return givenUp;
    if (step.gate === 'release') {
      this.#holds = this.#holds.filter(({ name }) => name !== step.name);
      return undefined;
    }
    if (overlapOf(step.ranges, this.#closed)) return { code: 'range-closed' };
    const tie = step.writes && (await this.#findTie(step.writes, step.ranges));
    if (tie === undefined) this.#extend(step.name, step.ranges, step.writes !== undefined);
    return tie;
  }

  /** Keys that a feature ties to this space can neither leave it nor be promised to a transaction across spaces. */
  async #findTie(
    written: readonly KeyRange[],
    read: readonly KeyRange[],
  ): Promise<LockReason | undefined> {
    const work = this.#work;
    const firstKeys = new Map<string, StateKey>();
    for await (const { feature, range, barsReads } of work.executor.tiesIn(work, work.catalog))
      if (!firstKeys.has(feature) && overlapOf([range], barsReads ? read : written))
        firstKeys.set(feature, range.gte);
    const feature = [...tieNouns.keys(), ...firstKeys.keys()].find((name) => firstKeys.has(name));
    return feature === undefined
      ? undefined
      : { code: 'tied', key: firstKeys.get(feature) as StateKey, feature };
  }

  /** Runs the parked writes that can now run, and drops those that have an outcome. */
  async #resume(steps: readonly LockStep[]): Promise<void> {
    const work = this.#work;
    this.#holds = named(this.#holds);
    let isAnyLeft = false;
    for await (const { id, key, feed, bytes } of parkedIn(work)) {
      const transaction = work.executor.decode(bytes);
      const [step] = lockStepsOf(transaction);
      const isGivenUp =
        step?.gate === 'hold' &&
        steps.some((one) => one.gate === 'release' && one.name === step.name);
      let outcome = await this.#outcomeOf(id);
      let changes: Changes | undefined;
      if (outcome === undefined) {
        if (!isGivenUp && this.#mustWait(transaction)) {
          isAnyLeft = true;
          continue;
        }
        if (step === undefined) {
          ({ outcome, changes } = await this.#runUnlocked(transaction));
          this.#keep(changes);
        } else {
          const reason = isGivenUp ? givenUp : await this.#operate(step);
          outcome = reason === undefined ? committed : this.#refused(reason);
        }
        work.set(
          retryKey(id),
          encodeRetry(outcome, anchorOf(work.executor.footprintOf(transaction))),
        );
      }
      work.set(key, null);
      this.#settled.push({ id, outcome, changes, parked: { id, feed, transaction } });
    }
    if (!isAnyLeft) work.set(lastParkedKey, null);
  }

  async #outcomeOf(id: string): Promise<Outcome | undefined> {
    const row = await this.#work.get(retryKey(id));
    const outcome = row && decodeRetry(row).outcome;
    return outcome === deferred ? undefined : outcome;
  }

  #keep(changes: Changes): void {
    for (const [key, value] of changes) this.#work.set(key, value);
  }
}
