import { WatchOverflowError } from '../base/errors.ts';
import type { Block } from '../protocol/block.ts';
import { committed } from '../protocol/outcome.ts';
import type { StateKey } from '../state/keys.ts';
import type { Store } from '../store/store.ts';
import { BlockLog } from './block-log.ts';
import { changesBetween, type KeyChange } from './changes.ts';
import type { Decided } from './commit.ts';
import { decidedInLeap } from './leap.ts';
import type { Ledger } from './ledger.ts';
import { Receipts } from './receipts.ts';
import type { Step } from './step.ts';
import { View } from './view.ts';

/** Told of a step once it is on disk. None of these may throw. */
export interface Observer {
  /** Also called, with none, after a snapshot or a recovery has moved the feeds. */
  onBlocks?(blocks: readonly Block[]): void;
  /** With `isBehind`, more of the same slot is left for the next step. */
  onDecided?(decided: readonly Decided[], isBehind: boolean): void;
  onChanges?(changes: readonly KeyChange[]): void;
  /** More changed at once than a watcher can be told. */
  onOverflow?(error: Error): void;
  /** A write to the store failed. The replica goes on once the store does. */
  onStall?(error: Error): void;
  /** The replica was closed, or has failed for good. */
  onEnd?(error: Error): void;
}

/** All that the world outside the loop sees of a replica: views, blocks, outcomes and events. */
export class Publisher {
  readonly log: BlockLog;
  readonly receipts: Receipts = new Receipts();
  readonly observers: Set<Observer> = new Set();
  readonly #store: Store;
  #view: View;

  private constructor(store: Store, ledger: Ledger, view: View) {
    this.#store = store;
    this.#view = view;
    this.log = new BlockLog(() => this.#view, ledger.feeds.all);
  }

  static async open(store: Store, ledger: Ledger): Promise<Publisher> {
    return new Publisher(store, ledger, (await capture(store, ledger, false)).view);
  }

  get view(): View {
    return this.#view;
  }

  get isWatched(): boolean {
    return [...this.observers].some((observer) => observer.onChanges !== undefined);
  }

  /** Call only after the step's flush. */
  async publish(
    { ledger, draft, blocks, dropped, committer }: Step,
    isBehind: boolean,
  ): Promise<void> {
    const { decided } = committer;
    const { view, touchedKeys } = await capture(this.#store, ledger, isBehind);
    // A watcher that came during a step which kept no changes still learns what the keys now hold.
    const told = (): Decided[] =>
      committer.keepsChanges
        ? decided
        : [...decided, { id: '', outcome: committed, changes: new Map(draft.batch) }];
    const changes = this.isWatched
      ? await changesBetween(this.#view, view, told(), touchedKeys)
      : [];

    // No `await` from here on: a watcher and a reader must never see two different moments.
    this.#show(view);
    this.log.publish(blocks, dropped);
    for (const { id, outcome } of decided) this.receipts.settle(id, outcome);
    this.tell((observer) => {
      if (blocks.length > 0) observer.onBlocks?.(blocks);
      if (decided.length > 0) observer.onDecided?.(decided, isBehind);
      if (changes.length > 0) observer.onChanges?.(changes);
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
    const { view, touchedKeys } = await capture(this.#store, ledger, ledger.feeds.isMidSlot);
    const leap =
      before && (await decidedInLeap(before, ledger, view.committed, changedKeys ?? new Set()));
    const allKeys = new Set([...touchedKeys, ...(leap?.pendingKeys ?? [])]);
    const changes =
      leap && this.isWatched
        ? await changesBetween(this.#view, view, [...leap.writes, leap.rest], allKeys)
        : [];
    const settleReceipts = await this.receipts.review(ledger, view.committed);

    this.#show(view);
    this.log.reset(ledger.feeds.all);
    settleReceipts();
    const overflow = new WatchOverflowError(
      'Too many keys changed at once. Start a new watch, then list the keys again.',
    );
    this.tell((observer) => {
      observer.onBlocks?.([]);
      if (leap?.writes.length) observer.onDecided?.(leap.writes, false);
      if (before && changedKeys === undefined) observer.onOverflow?.(overflow);
      else if (changes.length > 0) observer.onChanges?.(changes);
    });
  }

  tell(call: (observer: Observer) => void): void {
    for (const observer of [...this.observers]) call(observer);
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
  await ledger.tentative.settle(store);
  const { versions, touchedKeys } = ledger.tentative.checkpoint();
  const mark = isBehind
    ? undefined
    : { slot: ledger.decidedSlot, cut: ledger.decidedCut, digest: ledger.data.digest };
  return { view: new View(await store.snapshot(), versions, mark), touchedKeys };
}
