import { equalBytes } from '../base/bytes.ts';
import { CannotRunError } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import { type KeyRange, type RowSource, scanThrough } from '../base/range.ts';
import { sortedMap } from '../base/sorted-map.ts';
import type { FeedId } from '../consensus/ids.ts';
import { type Outcome, rejected } from '../consensus/outcome.ts';
import { blindChangesOf, type Changes, execute } from './execute.ts';
import { type StateKey, schemaKey } from './keys.ts';
import { trait } from './outline.ts';
import { Overlay } from './overlay.ts';
import { none, type PendingTransaction } from './pending.ts';
import { PromisedEscrow } from './promised.ts';
import { Readers } from './readers.ts';
import { Schema } from './schema.ts';
import {
  afterAll,
  beforeAll,
  comparePlaces,
  type Place,
  type Version,
  Versions,
} from './versions.ts';
import type { Origin } from './work.ts';

/** What every transaction depends on. These change seldom, so nobody is filed as their reader. */
interface Setting {
  /** The committed one. */
  schema(): Schema;
  /** Why a member's transactions are rejected, if they are. */
  barToWrite(feed: FeedId): string | undefined;
  originOf(feed: FeedId): Origin;
  pendingTransactions(): Iterable<PendingTransaction>;
}

interface Run {
  readonly outcome: Outcome;
  readonly changes: Changes;
  readonly readKeys: StateKey[];
  readonly readRanges: KeyRange[];
}

/**
 * The committed state plus every undecided transaction, in the order that a cut would give them.
 *
 * Writes arrive and are decided out of that order. Replaying them all each time would be quadratic,
 * so each key keeps its versions and its readers, and only a transaction whose input may have
 * changed runs again. The result is the same as that of a full replay.
 *
 * Nothing runs until `settle` is called, so a transaction that is decided before then runs only once.
 */
export class TentativeState {
  readonly promised: PromisedEscrow = new PromisedEscrow();
  readonly #versions = new Versions<PendingTransaction>();
  readonly #readers = new Readers<PendingTransaction>();
  /** Transactions that must run before the versions can be trusted. */
  readonly #stale = sortedMap<Place, PendingTransaction>(comparePlaces);
  /** So must these, which have never run. Most are decided first, so they are not even sorted. */
  readonly #arrived = new Queue<PendingTransaction>();
  readonly #setting: Setting;
  /** The undecided transactions that may change the schema. */
  readonly #schemaChanges = new Set<PendingTransaction>();
  #touchedKeys = new Set<StateKey>();

  constructor(setting: Setting) {
    this.#setting = setting;
  }

  /** Whether a transaction that reads nothing is sure to commit after all others, so that it need not be run to find out. */
  cannotFail(pending: PendingTransaction): boolean {
    const schema = this.#setting.schema();
    if (this.#schemaChanges.size > 0 || this.#setting.barToWrite(pending.feed)) return false;
    return schema.isEmpty || blindChangesOf(pending.transaction, schema) !== undefined;
  }

  /** False while `settle` has something to run. */
  get isSettled(): boolean {
    while (this.#arrived.at(0)?.stage === 'decided') this.#arrived.shift();
    return this.#arrived.length === 0 && this.#stale.size === 0;
  }

  /** Has a transaction run again, because its writer's standing has changed. */
  invalidate(pending: PendingTransaction): void {
    if (pending.stage === 'held') this.#stale.set(pending, pending);
  }

  /** Takes in a transaction at any place. Unless `append` ran it, the next `settle` does. */
  insert(pending: PendingTransaction): void {
    if (pending.stage !== 'new') return;
    pending.stage = 'held';
    this.#arrived.push(pending);
    if (pending.traits !== 0) this.#track(pending, 1);
  }

  /** Runs a transaction after all others, and keeps it unless it is rejected there. */
  async append(pending: PendingTransaction, committed: RowSource): Promise<Outcome> {
    if (!this.isSettled) await this.settle(committed);
    const run = await this.#run(pending, committed);
    if (run.outcome.status === 'rejected') return run.outcome;
    if (pending.traits !== 0) this.#track(pending, 1);
    this.#keep(pending, run);
    return run.outcome;
  }

  /** Drops a transaction that has been decided, and has made `changes` to the committed state. */
  remove(pending: PendingTransaction, changes: Changes): void {
    pending.stage = 'decided';
    if (this.#stale.size > 0) this.#stale.delete(pending);
    if (!this.#readers.isEmpty) this.#setReads(pending, none, none);
    for (const version of pending.versions) {
      this.#versions.remove(version);
      this.#changed(version.key, pending);
    }
    pending.versions = none;
    if (pending.traits !== 0) this.#track(pending, -1);
    if (pending.traits & trait.changesSchema && changes.has(schemaKey))
      this.#invalidateAfter(beforeAll);
    this.noteCommitted(changes);
  }

  /** Has those run again that read what has changed in the committed state. */
  noteCommitted(changes: Changes): void {
    if (this.#readers.isEmpty) return;
    for (const key of changes.keys()) this.#invalidateReaders(key, beforeAll);
  }

  /** Runs stale transactions in order. Each can only make later ones stale, so this ends. */
  async settle(committed: RowSource): Promise<void> {
    for (let next = this.#arrived.shift(); next; next = this.#arrived.shift())
      this.invalidate(next);
    for (let next = this.#stale.minKey(); next !== undefined; next = this.#stale.minKey()) {
      const pending = next as PendingTransaction;
      this.#stale.delete(pending);
      const run = this.#run(pending, committed);
      this.#keep(pending, await (pending.traits & trait.runsCode ? run.catch(leaveOut) : run));
    }
  }

  /** A key as the tentative view has it. */
  async read(key: StateKey, committed: RowSource): Promise<Uint8Array | undefined> {
    await this.settle(committed);
    return new Overlay(committed, this.#versions.layerBefore(afterAll)).get(key);
  }

  /** Whether an undecided transaction writes the key. Call `settle` first. */
  writes(key: StateKey): boolean {
    return this.#versions.lastBefore(key, afterAll) !== undefined;
  }

  /** The versions as they stand, and the keys whose versions changed since the last call. */
  checkpoint(): { versions: Versions<PendingTransaction>; touchedKeys: ReadonlySet<StateKey> } {
    const touchedKeys = this.#touchedKeys;
    this.#touchedKeys = new Set();
    return { versions: this.#versions.snapshot(), touchedKeys };
  }

  async #run(pending: PendingTransaction, committed: RowSource): Promise<Run> {
    const state = new Overlay(committed, this.#versions.layerBefore(pending));
    const readKeys: StateKey[] = [];
    const readRanges: KeyRange[] = [];
    const { outcome, changes } = await execute(
      pending.transaction,
      {
        get(key) {
          readKeys.push(key);
          return state.get(key);
        },
        async page(scan, limit) {
          const rows = await state.page(scan, limit);
          const last = rows.at(-1);
          readRanges.push(last === undefined ? scan : scanThrough(scan, last[0]));
          return rows;
        },
      },
      this.#schemaBefore(pending),
      this.#setting.originOf(pending.feed),
      { write: pending, isFinal: false },
    );
    return { outcome, changes, readKeys, readRanges };
  }

  #track(pending: PendingTransaction, sign: 1 | -1): void {
    if (pending.traits & trait.usesEscrow) this.promised.count(pending, sign);
    if (pending.traits & trait.changesSchema)
      this.#schemaChanges[sign > 0 ? 'add' : 'delete'](pending);
  }

  #schemaBefore(at: Place): Schema {
    const version =
      this.#schemaChanges.size > 0 ? this.#versions.lastBefore(schemaKey, at) : undefined;
    return version ? Schema.decode(version.value) : this.#setting.schema();
  }

  #invalidateAfter(at: Place): void {
    for (const pending of this.#setting.pendingTransactions())
      if (comparePlaces(pending, at) > 0) this.invalidate(pending);
  }

  #keep(pending: PendingTransaction, { changes, readKeys, readRanges }: Run): void {
    this.#setReads(pending, readKeys, readRanges);
    const versions: Version<PendingTransaction>[] = [];
    for (const version of pending.versions) {
      if (isSame(version.value, changes.get(version.key))) {
        versions.push(version);
        changes.delete(version.key);
      } else {
        this.#versions.remove(version);
        this.#changed(version.key, pending);
      }
    }
    for (const [key, value] of changes) {
      const version = { key, at: pending, value };
      versions.push(version);
      this.#versions.add(version);
      this.#changed(key, pending);
    }
    pending.versions = trimmed(versions);
    pending.stage = 'held';
  }

  #setReads(
    pending: PendingTransaction,
    keys: readonly StateKey[],
    ranges: readonly KeyRange[],
  ): void {
    this.#readers.remove(pending);
    pending.readKeys = trimmed(keys);
    pending.readRanges = trimmed(ranges);
    this.#readers.add(pending);
  }

  #changed(key: StateKey, at: Place): void {
    this.#touchedKeys.add(key);
    if (key === schemaKey) this.#invalidateAfter(at);
    this.#invalidateReaders(key, at);
  }

  /** Marks those that see the key as it is after `at`: its readers up to its next writer. */
  #invalidateReaders(key: StateKey, at: Place): void {
    if (this.#readers.isEmpty) return;
    const until = this.#versions.firstAfter(key, at)?.at ?? afterAll;
    for (const reader of this.#readers.of(key, at, until)) {
      if (reader === at) continue;
      this.#stale.set(reader, reader);
      // Its reads will be taken afresh. Without them, further changes need not visit it again.
      this.#setReads(reader, none, none);
    }
  }
}

/** The tentative view does without a call that this replica cannot run. */
function leaveOut(error: unknown): Run {
  if (!(error instanceof CannotRunError)) throw error;
  return { outcome: rejected(error.message), changes: new Map(), readKeys: [], readRanges: [] };
}

function isSame(a: Uint8Array | null, b: Uint8Array | null | undefined): boolean {
  return a === b || (a !== null && b !== null && b !== undefined && equalBytes(a, b));
}

/** An array grown by `push` has spare room, which adds up over a long backlog. */
function trimmed<T>(items: readonly T[]): readonly T[] {
  return items.length === 0 ? none : items.slice();
}
