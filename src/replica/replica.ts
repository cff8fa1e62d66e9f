import type { Signer } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { BacklogError, ClosedError, messageOf, StorageError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { deferred, throwIfAborted } from '../base/waiting.ts';
import { counted } from '../base/words.ts';
import type { Block } from '../protocol/block.ts';
import { type FeedId, feedIdOf, type SpaceId } from '../protocol/ids.ts';
import type { Roster } from '../protocol/roster.ts';
import { encodeTransaction, type Transaction } from '../state/transaction.ts';
import type { Store } from '../store/store.ts';
import { BlockLog } from './block-log.ts';
import { changesBetween, type KeyChange } from './changes.ts';
import type { Decided } from './commit.ts';
import { Company } from './company.ts';
import { operationsIn } from './contents.ts';
import { Inbox } from './inbox.ts';
import { type Cost, free, Jobs, type Task } from './jobs.ts';
import { Ledger } from './ledger.ts';
import { type Fate, Receipts } from './receipts.ts';
import { Step } from './step.ts';
import { View } from './view.ts';

export interface ReplicaParts {
  readonly space: SpaceId;
  readonly signer: Signer;
  readonly store: Store;
  readonly environment: Environment;
}

/** Told of a step once it is on disk. None of these may throw. */
export interface Observer {
  onBlocks?(blocks: readonly Block[]): void;
  /** With `isBehind`, more of the same slot is left for the next step. */
  onDecided?(decided: readonly Decided[], isBehind: boolean): void;
  onChanges?(changes: readonly KeyChange[]): void;
  /** The replica was closed, or has failed. */
  onEnd?(error: Error): void;
}

// Both stay below what a step can commit, so that a backlog shrinks whenever a quorum is there.
const arrivalsPerStep: Cost = { operations: Number.POSITIVE_INFINITY, bytes: 2 << 20 };
const updatesPerStep: Cost = { operations: 10_000, bytes: 2 << 20 };
const inspectionsPerStep: Cost = {
  operations: Number.POSITIVE_INFINITY,
  bytes: Number.POSITIVE_INFINITY,
};
/** How long `settle` waits for news that connected voters are about to send. */
const lingerMs = 250;

/**
 * The one loop. A step takes what has arrived and what has been written, votes, commits, and writes
 * all of that to the store in one flush. Only then are peers, callers and readers told of any of it.
 */
export class Replica {
  readonly space: SpaceId;
  readonly self: FeedId;
  readonly signer: Signer;
  readonly environment: Environment;
  readonly log: BlockLog;
  readonly #store: Store;
  readonly #ledger: Ledger;
  readonly #inbox: Inbox;
  readonly #company: Company;
  readonly #receipts = new Receipts();
  readonly #arrivals = new Jobs(arrivalsPerStep);
  readonly #updates = new Jobs(updatesPerStep);
  readonly #inspections = new Jobs(inspectionsPerStep);
  readonly #queues = [this.#arrivals, this.#updates, this.#inspections];
  readonly #observers = new Set<Observer>();
  #view: View;
  #loop: Promise<void> | undefined;
  #isStepDue = false;
  /** True while decided writes are left to run. */
  #isBehind = false;
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;

  private constructor(parts: ReplicaParts, ledger: Ledger, view: View) {
    this.space = parts.space;
    this.self = ledger.self;
    this.signer = parts.signer;
    this.environment = parts.environment;
    this.log = new BlockLog(parts.store, ledger.feeds.all);
    this.#store = parts.store;
    this.#ledger = ledger;
    this.#inbox = new Inbox(ledger);
    this.#company = new Company(ledger.self, parts.environment, () => this.#wake());
    this.#view = view;
  }

  /** On an empty store this gives a replica that is yet to found its space or to be admitted. */
  static async open(parts: ReplicaParts): Promise<Replica> {
    const { store, space, signer } = parts;
    const ledger = await Ledger.load(store, space, feedIdOf(signer.publicKey));
    await ledger.tentative.settle(store);
    const view = new View(await store.snapshot(), ledger.tentative.checkpoint().versions);
    const replica = new Replica(parts, ledger, view);
    // Finishes a slot that a crash left half applied.
    await replica.inspect(() => undefined);
    return replica;
  }

  get roster(): Roster {
    return this.#ledger.roster;
  }

  get contacts(): ReadonlySet<FeedId> {
    return this.#company.contacts;
  }

  /** How much is held in memory, for those who watch that it stays bounded. */
  get queues(): Record<
    'openSlots' | 'waitingBytes' | 'pendingOperations' | 'openReceipts',
    number
  > {
    return {
      openSlots: this.#ledger.ballots.openSlots,
      waitingBytes: this.#inbox.waitingBytes,
      pendingOperations: this.#ledger.backlog.operations + this.#updates.waitingCost.operations,
      openReceipts: this.#receipts.size,
    };
  }

  nameOf(feed: FeedId): string {
    return this.#ledger.nameOf(feed);
  }

  /** The views as of the last flush, even after a failure. Release it when done. */
  view(): View {
    this.throwIfClosed();
    return this.#view.retain();
  }

  throwIfClosed(): void {
    if (this.#closing !== undefined) throw closedError();
  }

  /** Resolves when the write is on disk. The signal can stop it only before it is recorded. */
  submit(transaction: Transaction, signal?: AbortSignal): Promise<Fate> {
    const bytes = encodeTransaction(transaction);
    const operations = operationsIn({ kind: 'transaction', transaction });
    const task: Task<Fate> = (step) => {
      throwIfAborted(signal, 'waiting to write');
      return step.submit(transaction, bytes);
    };
    const cost = { operations, bytes: bytes.length };
    const { id } = transaction;
    if (id === undefined || this.#hasRoomFor(cost)) return this.update(task, cost);
    // A retry takes no room.
    return this.inspect((step) => step.find(id)).then(
      (earlier) => earlier ?? this.update(task, cost),
    );
  }

  /** Stores a peer's blocks, in any order. Resolves when those that could go in are on disk. */
  receive(blocks: readonly Block[]): Promise<void> {
    const bytes = blocks.reduce((sum, block) => sum + block.bytes.length, 0);
    const task: Task<void> = (step) =>
      this.#inbox.receive(blocks, (block, contents) => {
        step.append(block, contents);
        if (contents.ballots.some(({ slot }) => slot > step.ledger.decidedSlot))
          this.#company.hearBallots();
      });
    return this.#enqueue(this.#arrivals, task, { operations: 0, bytes });
  }

  /** Runs a task that may write, inside a step. `cost` is what it adds to the backlog. */
  update<T>(task: Task<T>, cost: Cost = free): Promise<T> {
    return cost === free || this.#hasRoomFor(cost)
      ? this.#enqueue(this.#updates, task, cost)
      : Promise.reject(backlogError());
  }

  /** Runs a task that only reads, at the end of a step that leaves no decided write unapplied. */
  inspect<T>(task: Task<T>): Promise<T> {
    return this.#enqueue(this.#inspections, task, free);
  }

  /** Notes that a connected peer's news has been taken, which lets this replica vote. Returns the way to part. */
  meet(peer: FeedId): () => void {
    return this.#company.meet(peer);
  }

  /** A contact that is over at once, as when a peer's news is taken and nothing can be sent back. */
  async visit(peer: FeedId): Promise<void> {
    await this.inspect(() => undefined).finally(this.meet(peer));
  }

  /** Resolves when this replica has done what it can with what it holds, and no news seems near. */
  async settle(): Promise<void> {
    const isNewsNear = await this.inspect(({ ledger }) => {
      const hasQuorum = ledger.quorums.isQuorum([this.self, ...this.contacts]);
      return this.#company.isWaiting || (hasQuorum && !ledger.backlog.isEmpty);
    });
    if (!isNewsNear) return;
    const news = deferred();
    const stopObserving = this.observe({ onBlocks: () => news.resolve(), onEnd: news.reject });
    const cancelTimer = this.environment.after(lingerMs, news.resolve);
    await news.promise.finally(stopObserving).finally(cancelTimer);
  }

  /** Returns the way to stop. */
  observe(observer: Observer): () => void {
    if (this.#failure !== undefined) throw this.#failure;
    this.throwIfClosed();
    this.#observers.add(observer);
    return () => this.#observers.delete(observer);
  }

  /** Finishes the work that is queued, then closes the store. */
  close(): Promise<void> {
    this.#closing ??= (async (): Promise<void> => {
      await this.#loop;
      this.#end(closedError());
      this.#view.release();
      await this.#store.close();
    })();
    return this.#closing;
  }

  #hasRoomFor(cost: Cost): boolean {
    const { backlog } = this.#ledger;
    const waiting = this.#updates.waitingCost;
    return (
      backlog.operations + waiting.operations + cost.operations <= limits.maxPendingOperations &&
      backlog.bytes + waiting.bytes + cost.bytes <= limits.maxPendingBytes
    );
  }

  #enqueue<T>(jobs: Jobs, task: Task<T>, cost: Cost): Promise<T> {
    if (this.#closing !== undefined) return Promise.reject(closedError());
    if (this.#failure !== undefined) return Promise.reject(this.#failure);
    this.#wake();
    return jobs.add(task, cost);
  }

  #wake(): void {
    if (this.#closing !== undefined || this.#failure !== undefined) return;
    this.#isStepDue = true;
    this.#loop ??= this.#run();
  }

  async #run(): Promise<void> {
    try {
      while (this.#isStepDue || this.#isBehind || this.#queues.some((jobs) => !jobs.isEmpty)) {
        await this.environment.nextTurn();
        this.#isStepDue = false;
        await this.#step();
      }
    } catch (error) {
      // The ledger is now ahead of the disk, so nothing more may be built on it.
      this.#failure = new StorageError(
        `${messageOf(error)} The replica takes no more writes until it is opened again.`,
        { cause: error },
      );
      this.#end(this.#failure);
    }
    this.#loop = undefined;
  }

  async #step(): Promise<void> {
    const ledger = this.#ledger;
    const step = new Step(ledger, this.#receipts, this.#store, this.signer);
    // Peers wait while decided writes do, so that catching up on a long history takes little memory.
    if (!this.#isBehind) await this.#arrivals.run(step);
    await step.committer.advance();
    step.announceReady();
    await this.#updates.run(step);
    this.#isBehind = !(await step.elect(this.#company));
    this.#company.dropSettledMatters();
    await ledger.tentative.settle(step.draft);
    if (!this.#isBehind) await this.#inspections.run(step);

    ledger.save(step.draft);
    if (step.draft.batch.size > 0) {
      await this.#store.write(step.draft.batch);
      await this.#publish(step);
    }
    for (const jobs of this.#queues) jobs.answer();
  }

  async #publish({ blocks, committer: { decided } }: Step): Promise<void> {
    const { versions, touchedKeys } = this.#ledger.tentative.checkpoint();
    const view = new View(await this.#store.snapshot(), versions);
    const isWatched = [...this.#observers].some((observer) => observer.onChanges !== undefined);
    const changes = isWatched ? await changesBetween(this.#view, view, decided, touchedKeys) : [];

    // No `await` from here on: a watcher and a reader must never see two different moments.
    this.#view.release();
    this.#view = view;
    for (const block of blocks) this.log.publish(block);
    for (const { id, outcome } of decided) this.#receipts.settle(id, outcome);
    for (const observer of [...this.#observers]) {
      if (blocks.length > 0) observer.onBlocks?.(blocks);
      if (decided.length > 0) observer.onDecided?.(decided, this.#isBehind);
      if (changes.length > 0) observer.onChanges?.(changes);
    }
  }

  #end(error: Error): void {
    this.#company.close();
    for (const jobs of this.#queues) jobs.fail(error);
    this.#receipts.abandon(error);
    for (const observer of [...this.#observers]) observer.onEnd?.(error);
    this.#observers.clear();
  }
}

function closedError(): ClosedError {
  return new ClosedError(
    'The replica is closed. Writes that it acknowledged are kept; open it again to follow them.',
  );
}

function backlogError(): BacklogError {
  return new BacklogError(
    `This replica already holds as many tentative writes as it may (${counted(limits.maxPendingOperations, 'operation')} or ${formatBytes(limits.maxPendingBytes)}). Sync until they are final, then try again.`,
  );
}
