import { WatchOverflowError } from '../base/errors.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { StateKey } from '../machine/keys.ts';
import { committed } from '../machine/outcome.ts';
import type { Batch, Store } from '../storage/store.ts';
import { BlockLog } from './block-log.ts';
import { changesBetween } from './changes.ts';
import { type Decided, decidedIn } from './decided.ts';
import { Ledger } from './ledger.ts';
import type { Observer, StepResult } from './port.ts';
import { Receipts } from './receipts.ts';
import { decidedByReload } from './reload.ts';
import type { Retention } from './retention.ts';
import { type Replay, View } from './view.ts';

/** A step whose flush has succeeded. */
export interface FlushedStep extends StepResult {
  readonly state: Ledger;
  readonly batch: Batch;
  /** Whether `ran` says what each write changed. */
  readonly keptChanges: boolean;
}

/** Holds all that is seen of a replica from outside its loop: views, blocks, outcomes and events. */
export class Publisher {
  readonly log: BlockLog;
  readonly receipts: Receipts;
  readonly #observers = new Set<Observer>();
  readonly #store: Store;
  readonly #retention: Retention;
  #view: View;
  #unreadWrites = 0;

  private constructor(store: Store, ledger: Ledger, view: View, retention: Retention) {
    this.receipts = new Receipts(ledger.self);
    this.#store = store;
    this.#retention = retention;
    this.#view = view;
    this.log = new BlockLog(() => this.#view, ledger.feeds.all);
  }

  static async open(store: Store, ledger: Ledger, retention: Retention): Promise<Publisher> {
    await ledger.tentative.settle(store);
    const { view } = await capture(store, ledger, ledger.feeds.isMidSlot);
    return new Publisher(store, ledger, view, retention);
  }

  get view(): View {
    return this.#view;
  }

  get isWatched(): boolean {
    return [...this.#observers].some((observer) => observer.onChanges !== undefined);
  }

  /** Whether a caller, a watcher or a peer that this replica relays to is waiting for what this feed's ballots decide. */
  isAwaited(feed: FeedId): boolean {
    return (
      this.receipts.size > 0 ||
      [...this.#observers].some((observer) => observer.onChanges || observer.relays?.(feed))
    );
  }

  noteTentativeRead(): void {
    this.#unreadWrites = 0;
  }

  /**
   * While writes pour in and nobody reads, the tentative view is not kept up. The next reader then
   * replays the backlog, so that must be short, and no longer than the work that has been spared.
   */
  keepsUpTentative({ backlog }: Ledger): boolean {
    const { unreadWrites } = this.#retention;
    const needed = unreadWrites === 0 ? 0 : Math.max(unreadWrites, backlog.operations);
    return this.#unreadWrites < needed || backlog.isLong || this.isWatched;
  }

  noteWrites(count: number): void {
    this.#unreadWrites += count;
  }

  async publish(step: FlushedStep, isBehind: boolean, canWait: boolean): Promise<void> {
    const { state: ledger, batch, blocks, dropped, ran, keptChanges } = step;
    const { view, touchedKeys } = await capture(this.#store, ledger, isBehind);
    let listed: Decided[] | undefined;
    const decided = (): Decided[] => {
      listed ??= ran.flatMap(decidedIn);
      return listed;
    };
    // A watcher that came during a step which kept no changes still learns what the keys now hold.
    const told = (): Decided[] =>
      keptChanges
        ? decided()
        : [...decided(), { id: '', outcome: committed, changes: new Map(batch) }];
    const changes = this.isWatched
      ? await changesBetween(this.#view, view, told(), touchedKeys)
      : [];

    // No `await` from here on: a watcher and a reader must never see two different moments.
    this.#show(view);
    this.log.publish(blocks, dropped);
    for (const block of ran) this.receipts.settle(block);
    this.tell((observer) => {
      observer.onPublish?.(canWait);
      if (blocks.length > 0) observer.onBlocks?.(blocks);
      if (ran.length > 0) observer.onDecided?.(decided(), isBehind);
      if (changes.length > 0) observer.onChanges?.(changes, view.appliedSlot);
      observer.onStep?.(step);
    });
  }

  /**
   * Shows a ledger that was loaded afresh. `before` is the one last shown, if the store has moved
   * since; `changedKeys` are the committed keys that differ, or undefined if they are too many.
   */
  async republish(
    ledger: Ledger,
    before?: Ledger,
    changedKeys?: ReadonlySet<StateKey>,
  ): Promise<void> {
    await ledger.tentative.settle(this.#store);
    const { view, touchedKeys } = await capture(this.#store, ledger, ledger.feeds.isMidSlot);
    const delta =
      before && (await decidedByReload(before, ledger, view.committed, changedKeys ?? new Set()));
    const allKeys = new Set([...touchedKeys, ...(delta?.pendingKeys ?? [])]);
    const changes =
      delta && this.isWatched
        ? await changesBetween(this.#view, view, [...delta.writes, delta.rest], allKeys)
        : [];
    const settleReceipts = await this.receipts.review(ledger, view.committed);

    this.#show(view);
    this.log.reset(ledger.feeds.all);
    settleReceipts();
    const overflow = new WatchOverflowError(
      'Too many keys changed at once. Start a new watch, then list the keys again.',
    );
    this.tell((observer) => {
      observer.onPublish?.(false);
      observer.onBlocks?.([]);
      if (delta?.writes.length) observer.onDecided?.(delta.writes, false);
      if (before && changedKeys === undefined) observer.onOverflow?.(overflow);
      else if (changes.length > 0) observer.onChanges?.(changes, view.appliedSlot);
    });
  }

  /** Returns a function that stops the events. */
  observe(observer: Observer): () => void {
    this.#observers.add(observer);
    return () => this.#observers.delete(observer);
  }

  /** Tells everyone who waits for an outcome or an event that none will come. */
  end(error: Error): void {
    this.receipts.abandon(error);
    this.tell((observer) => observer.onEnd?.(error));
    this.#observers.clear();
  }

  tell(call: (observer: Observer) => void): void {
    for (const observer of [...this.#observers]) call(observer);
  }

  #show(view: View): void {
    this.#view.release();
    this.#view = view;
  }
}

async function capture(
  store: Store,
  ledger: Ledger,
  isBehind: boolean,
): Promise<{ view: View; touchedKeys: ReadonlySet<StateKey> }> {
  const { versions, touchedKeys } = ledger.tentative.checkpoint();
  const digest = ledger.stateDigest;
  const mark = isBehind ? undefined : { slot: ledger.decidedSlot, cut: ledger.decidedCut, digest };
  // Mutant stale-tentative-view: test true
  const pending = ledger.tentative.isSettled ? versions : replayFor(ledger);
  return {
    view: new View(await store.snapshot(), pending, mark, mark?.slot ?? ledger.decidedSlot - 1),
    touchedKeys,
  };
}

function replayFor({ space, self, machine }: Ledger): Replay {
  return async (rows) => {
    const { tentative } = await Ledger.load(rows, space, self, machine.parts);
    await tentative.settle(rows);
    return tentative.checkpoint().versions;
  };
}
