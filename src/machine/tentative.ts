import { CannotRunError } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import { type KeyRange, overlapOf, type RowSource, scanThrough } from '../base/range.ts';
import type { Reason } from '../base/reason.ts';
import { textReason } from '../base/reason.ts';
import { sortedMap } from '../base/sorted-map.ts';
import type { FeedId } from '../consensus/ids.ts';
import { blindChangesOf, execute, isUncovered } from './execute.ts';
import type { Changes, Context } from './feature.ts';
import { trait } from './feature.ts';
import { decodeCatalog } from './feature-tables.ts';
import { features } from './features/index.ts';
import { footprintOf } from './footprint.ts';
import type { StateKey } from './keys.ts';
import { catalogKey } from './keys.ts';
import { committedBy, type Outcome, rejected } from './outcome.ts';
import { Overlay } from './overlay.ts';
import { none, type PendingTransaction } from './pending.ts';
import { PromisedDebits } from './promised.ts';
import { Readers } from './readers.ts';
import { VersionStore } from './version-store.ts';
import {
  afterAll,
  beforeAll,
  compareOrder,
  EvictedValue,
  type OrderKey,
  type Versions,
} from './versions.ts';

/** What every transaction depends on. These change seldom, so nobody is filed as their reader. */
interface Setting {
  /** How things stand for a writer in the committed state. */
  contextOf(feed: FeedId): Context;
  pendingTransactions(): Iterable<PendingTransaction>;
}

/** With more pending, running a write is cheaper than looking for one that may cover it. */
const maxDeclarationsSearched = 64;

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
  readonly #promised = new PromisedDebits();
  readonly #store: VersionStore;
  readonly #versions: VersionStore['versions'];
  readonly #readers = new Readers<PendingTransaction>();
  /** Transactions that must run before the versions can be trusted. */
  readonly #stale = sortedMap<OrderKey, PendingTransaction>(compareOrder);
  /** So must these, which have never run. Most are decided first, so they are not even sorted. */
  readonly #arrived = new Queue<PendingTransaction>();
  readonly #setting: Setting;
  /** The undecided transactions that may change the catalog, with their footprints. */
  readonly #declarations = new Map<PendingTransaction, readonly KeyRange[]>();
  #touchedKeys = new Set<StateKey>();

  constructor(setting: Setting, supersededBytes: number) {
    this.#store = new VersionStore(supersededBytes);
    this.#versions = this.#store.versions;
    this.#setting = setting;
  }

  /** Whether a transaction that reads nothing is sure to commit after all others, so that it need not be run to find out. */
  cannotFail(pending: PendingTransaction, committed: RowSource): boolean {
    const context = this.#setting.contextOf(pending.feed);
    const declarations = this.#declarations;
    if (context.catalog.isEmpty && declarations.size === 0) return context.origin.bar === undefined;
    if (declarations.size > maxDeclarationsSearched) return false;
    const { transaction } = pending;
    const written = declarations.size > 0 ? footprintOf(transaction) : none;
    for (const declared of declarations.values()) if (overlapOf(declared, written)) return false;
    return isUncovered(transaction, committed, context);
  }

  /** The memory that tentative values take beside their transactions' own bytes. */
  get heldBytes(): number {
    return this.#store.heldBytes;
  }

  /** What a member's undecided writes may yet debit from a key. */
  promised(feed: FeedId, key: StateKey): number {
    return this.#promised.of(feed, key);
  }

  /** False while `settle` has something to run. */
  get isSettled(): boolean {
    while (this.#arrived.at(0)?.stage === 'decided') this.#arrived.shift();
    return this.#arrived.length === 0 && this.#stale.size === 0 && !this.#store.hasExposed;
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

  /** Runs a new local transaction after all others, and keeps it unless it is rejected there. */
  async append(pending: PendingTransaction, committed: RowSource): Promise<Outcome> {
    const refusal =
      pending.traits & trait.debits ? await this.#admit(pending, committed) : undefined;
    if (refusal !== undefined) return rejected(refusal);
    if (!this.isSettled) await this.settle(committed);
    const run = await this.#run(pending, committed);
    if (run.outcome.status === 'rejected') return run.outcome;
    if (pending.traits !== 0) this.#track(pending, 1);
    this.#keep(pending, run);
    this.#store.evict(() => false);
    return run.outcome;
  }

  /** Drops a transaction that has been decided, and has made `changes` to the committed state. */
  remove(pending: PendingTransaction, changes: Changes): void {
    pending.stage = 'decided';
    if (this.#stale.size > 0) this.#stale.delete(pending);
    if (!this.#readers.isEmpty) this.#setReads(pending, none, none);
    const { versions } = pending;
    this.#store.drop(pending);
    for (const { key } of versions) this.#changed(key, pending);
    if (pending.traits !== 0) this.#track(pending, -1);
    if (pending.traits & trait.changesCatalog && changes.has(catalogKey))
      this.#invalidateAfter(beforeAll);
    if (pending.traits & trait.addsCover) this.#invalidateBlindWriters(pending);
    this.noteCommitted(changes);
  }

  /** Has those run again that read what has changed in the committed state. */
  noteCommitted(changes: Changes): void {
    if (this.#readers.isEmpty) return;
    for (const key of changes.keys()) this.#invalidateReaders(key, beforeAll);
  }

  /**
   * Runs stale transactions in order. Each can only make later ones stale, or wait for earlier ones
   * to bring back evicted values, which then stay until it has run. So this ends.
   */
  async settle(committed: RowSource): Promise<void> {
    for (let next = this.#arrived.shift(); next; next = this.#arrived.shift())
      this.invalidate(next);
    /** The last transaction that has waited for each writer's values. */
    const waiters = new Map<OrderKey, PendingTransaction>();
    const isNeeded = (writer: OrderKey): boolean =>
      this.#stale.has(waiters.get(writer) ?? beforeAll);
    for (let pending = this.#nextStale(); pending; pending = this.#nextStale()) {
      try {
        const run = this.#run(pending, committed);
        const result = await (pending.traits & trait.runsCode ? run.catch(leaveOut) : run);
        this.#stale.delete(pending);
        this.#keep(pending, result);
        this.#store.evict(isNeeded);
      } catch (error) {
        if (!(error instanceof EvictedValue)) throw error;
        const waiter = waiters.get(error.at);
        if (!isNeeded(error.at) || compareOrder(pending, waiter as OrderKey) > 0)
          waiters.set(error.at, pending);
        this.invalidate(error.at as PendingTransaction);
      }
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

  #nextStale(): PendingTransaction | undefined {
    if (this.#stale.size === 0 && this.#store.hasExposed)
      for (const writer of this.#store.takeExposed()) this.invalidate(writer);
    return this.#stale.minKey() as PendingTransaction | undefined;
  }

  async #admit(
    { feed, transaction }: PendingTransaction,
    committed: RowSource,
  ): Promise<Reason | undefined> {
    for (const { admit } of features) {
      const reason = await admit?.(transaction, committed, feed, (key) =>
        this.#promised.of(feed, key),
      );
      if (reason !== undefined) return reason;
    }
    return undefined;
  }

  async #run(pending: PendingTransaction, committed: RowSource): Promise<Run> {
    const { transaction } = pending;
    const state = new Overlay(committed, this.#versions.layerBefore(pending));
    const context = this.#contextAt(pending);
    let restsOnPending = false;
    const probed: RowSource = {
      get: (key) => {
        restsOnPending ||= this.#versions.lastBefore(key, pending) !== undefined;
        return state.get(key);
      },
      page: (scan, limit) => state.page(scan, limit),
    };
    // It is filed as a reader of nothing: whatever comes to cover it has it run again. That is not
    // enough if an undecided write has taken its cover away, as that write may yet be undone.
    if (isUncovered(transaction, probed, context) && !restsOnPending)
      return {
        outcome: committedBy(0),
        changes: blindChangesOf(transaction) as Changes,
        readKeys: [],
        readRanges: [],
      };
    const readKeys: StateKey[] = [];
    const readRanges: KeyRange[] = [];
    const { outcome, changes } = await execute(
      transaction,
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
      context,
    );
    return { outcome, changes, readKeys, readRanges };
  }

  #track(pending: PendingTransaction, sign: 1 | -1): void {
    if (pending.traits & trait.debits) this.#promised.count(pending, sign);
    if (!(pending.traits & trait.changesCatalog)) return;
    if (sign > 0) this.#declarations.set(pending, footprintOf(pending.transaction));
    else this.#declarations.delete(pending);
  }

  #contextAt(pending: PendingTransaction): Context {
    const { edition, catalog, origin } = this.#setting.contextOf(pending.feed);
    const version =
      this.#declarations.size > 0 ? this.#versions.lastBefore(catalogKey, pending) : undefined;
    const turn = { write: pending, isFinal: false };
    return { edition, catalog: version ? decodeCatalog(version.value) : catalog, origin, turn };
  }

  /** Has those run again that took the fast path within the footprint of `covering`. */
  #invalidateBlindWriters(covering: PendingTransaction): void {
    for (const range of footprintOf(covering.transaction))
      for (const { at } of this.#versions.within(range))
        if (at !== covering && at.readKeys.length === 0) this.invalidate(at);
  }

  #invalidateAfter(at: OrderKey): void {
    for (const pending of this.#setting.pendingTransactions())
      if (compareOrder(pending, at) > 0) this.invalidate(pending);
  }

  #keep(pending: PendingTransaction, { changes, readKeys, readRanges }: Run): void {
    this.#setReads(pending, readKeys, readRanges);
    const changed = this.#store.replace(pending, changes);
    for (const key of changed) this.#changed(key, pending);
    if (pending.traits & trait.addsCover && changed.length > 0)
      this.#invalidateBlindWriters(pending);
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

  #changed(key: StateKey, at: OrderKey): void {
    this.#touchedKeys.add(key);
    if (key === catalogKey) this.#invalidateAfter(at);
    this.#invalidateReaders(key, at);
  }

  /** Marks those that see the key as it is after `at`: its readers up to its next writer. */
  #invalidateReaders(key: StateKey, at: OrderKey): void {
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
  return {
    outcome: rejected(textReason(error.message)),
    changes: new Map(),
    readKeys: [],
    readRanges: [],
  };
}

/** An array grown by `push` has spare room, which adds up over a long backlog. */
function trimmed<T>(items: readonly T[]): readonly T[] {
  return items.length === 0 ? none : items.slice();
}
