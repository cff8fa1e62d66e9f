// Runs transactions in a space with gates. A write to keys that are closed or held is parked, in
// order. It runs here when they are free, or is run elsewhere and settled here. See docs/shards.md.
import { type KeyRange, merged, overlapOf, type RowSource, rangeOfKey } from '../base/range.ts';
import { committed, committedBy, deferred, type Outcome, rejected } from '../consensus/outcome.ts';
import { debitOf } from './escrow.ts';
import type { Changes, Execution } from './execute.ts';
import { anchorOf, footprintOf, isPortable } from './footprint.ts';
import type { Gate } from './gate.ts';
import { describeKey, isDataKey, retryKey } from './keys.ts';
import { obstacleIn } from './obstacles.ts';
import {
  addParked,
  type Hold,
  holdsIn,
  lastParkedKey,
  noteEnding,
  type Parked,
  parkedIn,
  saveHolds,
} from './parking.ts';
import { decodeRetry, encodeRetry } from './retries.ts';
import type { Schema } from './schema.ts';
import type { Transaction } from './transaction.ts';
import { type Failure, type Origin, Work } from './work.ts';

/** A write's turn. The tentative view does not wait for holds, which seldom last. */
export interface Turn {
  readonly write: { readonly id: string };
  readonly isFinal: boolean;
}

/** An earlier write, or one from elsewhere, that has got its outcome through a gate. */
export interface Settled {
  readonly id: string;
  readonly outcome: Outcome;
  readonly changes?: Changes;
  readonly parked?: Parked;
}

/** Runs a transaction as if there were no gates. */
type Run = (transaction: Transaction, state: RowSource, schema: Schema) => Promise<Execution>;

export const movedAway = 'lives in another shard';
export const givenUp = 'it was given up';

const isHeld = 'is held by a transaction across shards';

export const isGateFailure = (reason: string): boolean =>
  reason.includes(movedAway) || reason.endsWith(isHeld);

export function gatesOf({ branches }: Transaction): Gate[] {
  const mutations = branches[0]?.mutations ?? [];
  return mutations[0]?.kind === 'gate'
    ? mutations.flatMap((mutation) => (mutation.kind === 'gate' ? mutation.gate : []))
    : [];
}

const maxQueuedRanges = 256;

const rangesOf = (holds: readonly Hold[]): KeyRange[] => holds.flatMap(({ ranges }) => ranges);
const named = (holds: readonly Hold[]): Hold[] => holds.filter(({ name }) => name !== '');

/** A gate that does not open is nobody's rejected write: it commits, and has the reason as its result. */
const refused = (reason: Failure): Outcome => committedBy(0, JSON.stringify(reason));

export class Gatekeeper {
  readonly #work: Work;
  readonly #run: Run;
  readonly #settled: Settled[] = [];
  #holds: Hold[] = [];

  constructor(state: RowSource, schema: Schema, origin: Origin, run: Run) {
    this.#work = new Work(state, schema, origin, { steps: 0, operations: 0, bytes: 0 });
    this.#run = run;
  }

  async pass(transaction: Transaction, { write, isFinal }: Turn): Promise<Execution> {
    const work = this.#work;
    const gates = gatesOf(transaction);
    if (isFinal || gates.length > 0) this.#holds = await holdsIn(work);
    // A write that is parked is not in the view, so those behind it cannot be judged yet.
    else if (await work.get(lastParkedKey))
      this.#holds = (await holdsIn(work)).filter(({ name }) => !name);
    if (gates.length === 0 && !isPortable(transaction)) return this.#runInPlace(transaction);
    if (this.#mustWait(transaction)) {
      const { id } = write;
      await addParked(work, { id, feed: work.origin.feed, transaction });
      work.set(retryKey(id), encodeRetry(deferred));
      if (isFinal) saveHolds(work, this.#holds);
      return { outcome: deferred, changes: work.changes };
    }
    if (gates.length === 0) return this.#run(transaction, work, work.schema);

    for (const hold of isFinal ? [] : this.#holds)
      if (hold.isStrict && gates.some((one) => one.gate === 'release' && one.name === hold.name))
        noteEnding(work, hold);
    const own = await this.#open(transaction, gates);
    if (typeof own === 'string') return { outcome: refused(own), changes: new Map() };
    if (gates.some(({ gate }) => gate !== 'pass' && gate !== 'hold')) await this.#resume(gates);
    saveHolds(work, this.#holds);
    const settled = [{ id: write.id, outcome: committed, changes: own }, ...this.#settled];
    const as = gates.find((gate) => gate.gate === 'settle')?.as;
    if (as !== undefined) Object.assign(settled[0] as Settled, { id: as });
    return { outcome: committed, changes: work.changes, settled };
  }

  /** If so, later writes to its keys will wait behind it. Holds do not, so they never wait in a circle. */
  #mustWait(transaction: Transaction): boolean {
    const closed = this.#work.schema.gates?.closed ?? [];
    const [gate] = gatesOf(transaction);
    if (gate !== undefined)
      return (
        gate.gate === 'hold' &&
        !overlapOf(gate.ranges, closed) &&
        !!overlapOf(
          gate.ranges,
          rangesOf(this.#holds.filter(({ name }) => name && name !== gate.name)),
        )
      );
    const ranges = footprintOf(transaction);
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
    const touched = footprintOf(transaction);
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
    const execution = await this.#run(transaction, reading, work.schema);
    for (const key of execution.changes.keys()) touched.push(rangeOfKey(key));
    const isSpending = transaction.branches.every(({ mutations }) => mutations.every(debitOf));
    const away = overlapOf(touched, work.schema.gates?.closed ?? []);
    // Only the root has such writes, and a fresh read is one moment as long as all other shards stand still.
    const held = isSpending ? [] : rangesOf(this.#holds.filter(({ isStrict }) => isStrict));
    const range = away ?? overlapOf(touched, held);
    if (range === undefined) return execution;
    const why = away
      ? `${movedAway}, and only the root has indexes, leases, escrow, bounds and procedures`
      : isHeld;
    return { outcome: rejected(`${describeKey(range.gte)} ${why}`), changes: new Map() };
  }

  /** Gives the keys that it has written. */
  async #open({ branches }: Transaction, gates: readonly Gate[]): Promise<Changes | Failure> {
    const work = this.#work;
    const { conditions = [], mutations = [] } = branches[0] ?? {};
    const { outcome } = await this.#run(
      { id: undefined, branches: [{ conditions, mutations: [] }] },
      work,
      work.schema,
    );
    if (outcome.status === 'rejected') return outcome.reason;
    if (!work.schema.gates) work.setSchema(work.schema.withGates({ closed: [], frozen: [] }));
    for (const gate of gates) {
      const failure = await this.#operate(gate);
      if (failure !== undefined) return failure;
    }
    const own: Changes = new Map();
    for (const mutation of mutations)
      if (isDataKey(mutation.key))
        own.set(mutation.key, mutation.kind === 'put' ? mutation.value : null);
    this.#keep(own);
    return own;
  }

  async #operate(gate: Gate): Promise<Failure | undefined> {
    const work = this.#work;
    if (gate.gate === 'pass') {
      const { roleOf, feed } = work.origin;
      return gate.must && roleOf(feed) !== 'admin' ? 'its writer is not an admin' : undefined;
    }
    if (gate.gate === 'set') {
      work.setSchema(work.schema.withGates({ closed: gate.closed, frozen: gate.frozen }));
      return obstacleIn(work, gate.frozen, gate.frozen);
    }
    if (gate.gate === 'settle') {
      for (const [id, row] of gate.rows) {
        if ((await this.#outcomeOf(id)) === undefined) {
          work.set(retryKey(id), row);
          this.#settled.push({ id, outcome: decodeRetry(row).outcome });
        } else if (gate.must) return 'its id has been used';
      }
      return undefined;
    }
    if (gate.must && !this.#holds.some(({ name }) => name === gate.name)) return givenUp;
    if (gate.gate === 'release') {
      this.#holds = this.#holds.filter(({ name }) => name !== gate.name);
      return undefined;
    }
    if (overlapOf(gate.ranges, work.schema.gates?.closed ?? [])) return movedAway;
    const obstacle = gate.writes && (await obstacleIn(work, gate.writes, gate.ranges));
    if (obstacle === undefined) this.#extend(gate.name, gate.ranges, gate.writes !== undefined);
    return obstacle;
  }

  /** Runs the parked writes that can now run, and drops those that have an outcome. */
  async #resume(gates: readonly Gate[]): Promise<void> {
    const work = this.#work;
    this.#holds = named(this.#holds);
    let isAnyLeft = false;
    for await (const parked of parkedIn(work)) {
      const { id, key, transaction } = parked;
      const [gate] = gatesOf(transaction);
      const isGivenUp =
        gate?.gate === 'hold' &&
        gates.some((one) => one.gate === 'release' && one.name === gate.name);
      let outcome = await this.#outcomeOf(id);
      let changes: Changes | undefined;
      if (outcome === undefined) {
        if (!isGivenUp && this.#mustWait(transaction)) {
          isAnyLeft = true;
          continue;
        }
        if (gate === undefined) {
          ({ outcome, changes } = await this.#run(transaction, work, work.schema));
          this.#keep(changes);
        } else {
          const failure = isGivenUp ? givenUp : await this.#operate(gate);
          outcome = failure === undefined ? committed : refused(failure);
        }
        work.set(retryKey(id), encodeRetry(outcome, anchorOf(footprintOf(transaction))));
      }
      work.set(key, null);
      this.#settled.push({ id, outcome, changes, parked });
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
