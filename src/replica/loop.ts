import type { Signer } from '../base/crypto.ts';
import type { CancelTimer, Environment } from '../base/environment.ts';
import { ClosedError, DamagedError, messageOf, StorageError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import type { KeyRange } from '../base/range.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import type { Block } from '../consensus/block.ts';
import { type FeedId, feedIdOf, type SpaceId } from '../consensus/ids.ts';
import { isQuorumOf } from '../consensus/policy.ts';
import type { Software } from '../consensus/software.ts';
import type { SandboxSource } from '../machine/features/procedures/sandbox/sandbox.ts';
import { isDataKey, type StateKey } from '../machine/keys.ts';
import type { MachineParts } from '../machine/state-machine.ts';
import type { Store } from '../storage/store.ts';
import { backlogError } from './backlog.ts';
import { canStoreLater, canTellLater, coalesceMs } from './coalescing.ts';
import { Compactor } from './compaction.ts';
import type { Cost } from './cost.ts';
import type { Holdings } from './holdings.ts';
import { Inbox } from './inbox.ts';
import { ownRows } from './layout.ts';
import { Ledger } from './ledger.ts';
import { PeerTracker } from './peer-tracker.ts';
import type { Observer, StepHook } from './port.ts';
import { Publisher } from './publisher.ts';
import { type Succession, takeOverStore } from './recovery/succession.ts';
import { defaultRetention, type Retention } from './retention.ts';
import type { Halt } from './rows.ts';
import { finishInstalling } from './snapshot/install.ts';
import { Step } from './step.ts';
import { free, isRefusal, type Task, TaskQueue, unlimited } from './task-queue.ts';
import { WriteThrottle } from './throttle.ts';
import { dropWitnessData } from './witness-store.ts';

export interface ReplicaParts {
  readonly space: SpaceId;
  readonly signer: Signer;
  readonly store: Store;
  readonly environment: Environment;
  /** Set if this is known to be a copy, which must not use its key. */
  readonly halt?: Halt;
  /** Set if the key is new, and takes over from another. */
  readonly succession?: Succession;
  readonly retention?: Retention;
  readonly sandbox?: SandboxSource;
  /** The simulator stands in for other releases with these two. */
  readonly software?: Software;
  readonly execute?: MachineParts['execute'];
  /** Set for a witness's store that is being rebuilt under a key that is no member. */
  readonly isWitness?: boolean;
}

type Parts = ReplicaParts & { readonly retention: Retention };

/** How much a replica holds in memory. Each of these is bounded. */
export type QueueSizes = Record<
  'openSlots' | 'waitingBytes' | 'pendingOperations' | 'openReceipts',
  number
>;

/** Writes to the store directly. Gives the committed keys that it changed, unless they were too many. */
export type Rewrite = (store: Store) => Promise<ReadonlySet<StateKey> | undefined>;

/** A step's changes are kept this far although nobody watches, in case somebody starts to. */
const unwatchedChangesBytes = 32 << 20;
const arrivalsPerStep: Cost = { ...unlimited, bytes: 1 << 20 };

/**
 * The one loop. A step takes what has arrived and what has been written, votes, commits, and writes
 * all of that to the store in one flush. Only then are peers, callers and readers told of any of it.
 */
export class Loop {
  readonly #parts: Parts;
  readonly #arrivals = new TaskQueue();
  readonly #updates = new TaskQueue();
  readonly #inspections = new TaskQueue();
  readonly #publisher: Publisher;
  readonly #peers: PeerTracker;
  readonly #compactor: Compactor;
  readonly #throttle: WriteThrottle;
  readonly #hooks: StepHook[] = [];
  #ledger: Ledger;
  #inbox: Inbox;
  #stall: Error | undefined;
  #recovering: Promise<unknown> | undefined;
  /** Set for good after damage, or a bug. */
  #failure: Error | undefined;
  readonly #rewrites: { rewrite: Rewrite; done: Deferred<void> }[] = [];
  /** The committed keys that the failed write would have changed, if that is known. */
  #doubtfulKeys: ReadonlySet<StateKey> | undefined;
  #running: Promise<void> | undefined;
  #reclaiming: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  /** Set while every queued arrival may wait for a flush to share. */
  #cancelWait: CancelTimer | undefined;
  #isStepDue = false;
  /** True while decided writes are left to run. */
  #isBehind = false;

  private constructor(parts: Parts, ledger: Ledger, publisher: Publisher) {
    this.#parts = parts;
    this.#ledger = ledger;
    this.#publisher = publisher;
    this.#inbox = new Inbox(ledger, () => this.#noteDropped());
    this.#peers = new PeerTracker(ledger.self, parts.environment, () => this.wake());
    this.#throttle = new WriteThrottle(parts.retention.congestion, parts.environment, () =>
      this.wake(),
    );
    this.#compactor = new Compactor(publisher.log, parts.retention);
  }

  static async open(given: ReplicaParts): Promise<Loop> {
    const parts = { ...given, retention: given.retention ?? defaultRetention };
    const ledger = await load(parts);
    const loop = new Loop(
      parts,
      ledger,
      await Publisher.open(parts.store, ledger, parts.retention),
    );
    // This finishes a slot that a crash left half applied. On a full disk that can wait.
    await loop.inspect(() => undefined);
    return loop;
  }

  get parts(): Omit<Parts, 'store'> {
    return this.#parts;
  }

  /** During a step it is ahead of the disk. Change it only from within a task. */
  get ledger(): Ledger {
    return this.#ledger;
  }

  get published(): Pick<Publisher, 'view' | 'log' | 'noteTentativeRead'> {
    return this.#publisher;
  }

  get peers(): Pick<PeerTracker, 'contacts' | 'isWaiting' | 'beginPosting'> {
    return this.#peers;
  }

  get holdings(): Holdings {
    return this.#compactor.holdings;
  }

  get stall(): Error | undefined {
    return this.#stall;
  }

  get recovering(): Promise<unknown> | undefined {
    return this.#recovering;
  }

  get isThrottling(): boolean {
    return this.#throttle.isSlowing;
  }

  get queueSizes(): QueueSizes {
    return {
      openSlots: this.#ledger.ballots.openSlots,
      waitingBytes: this.#inbox.waitingBytes,
      pendingOperations: this.#ledger.backlog.operations + this.#updates.waitingCost.operations,
      openReceipts: this.#publisher.receipts.size,
    };
  }

  get waitingBytes(): number {
    return this.#inbox.waitingBytes;
  }

  throwIfClosed(): void {
    if (this.#isClosing) throw closedError();
  }

  hasRoomFor(cost: Cost): boolean {
    const { backlog, pendingBytes } = this.#ledger;
    const waiting = this.#updates.waitingCost;
    return (
      backlog.operations + waiting.operations + cost.operations <= limits.maxPendingOperations &&
      pendingBytes + waiting.bytes + cost.bytes <= limits.maxPendingBytes
    );
  }

  observe(observer: Observer): () => void {
    if (this.#failure !== undefined) throw this.#failure;
    this.throwIfClosed();
    return this.#publisher.observe(observer);
  }

  addHook(hook: StepHook): void {
    this.#hooks.push(hook);
  }

  wake(): void {
    if (this.#isClosing || this.#failure !== undefined) return;
    this.#isStepDue = true;
    this.#running ??= this.#run();
  }

  receive(blocks: readonly Block[], mayWait: boolean): Promise<void> {
    const refusal = this.#refusal();
    if (refusal) return refusal;
    const canWait = (block: Block): boolean =>
      canStoreLater(block, this.#ledger, () => this.#publisher.isAwaited(block.feed));
    if (!(mayWait && blocks.every(canWait))) this.#endWait();
    else if (this.#arrivals.isEmpty)
      this.#cancelWait ??= this.#parts.environment.after(coalesceMs, () => this.hurry());
    if (this.#cancelWait === undefined) this.wake();
    const bytes = blocks.reduce((sum, block) => sum + block.bytes.length, 0);
    return this.#arrivals.add((step) => this.#append(blocks, step), { operations: 0, bytes });
  }

  hurry(): void {
    if (this.#cancelWait === undefined) return;
    this.#endWait();
    this.wake();
  }

  update<T>(task: Task<T>, cost: Cost = free): Promise<T> {
    if (cost !== free && !this.hasRoomFor(cost)) return Promise.reject(backlogError());
    if (this.#throttle.allowsWrites) this.wake();
    return this.#refusal() ?? this.#updates.add(task, cost);
  }

  inspect<T>(task: Task<T>): Promise<T> {
    this.#endWait();
    this.wake();
    return this.#refusal() ?? this.#inspections.add(task, free);
  }

  /** Hands the store to `rewrite` between two steps, then loads the ledger from it again. */
  rewrite(rewrite: Rewrite): Promise<void> {
    const refusal = this.#refusal();
    if (refusal) return refusal;
    this.#endWait();
    this.wake();
    const done = deferred();
    this.#rewrites.push({ rewrite, done });
    return done.promise;
  }

  meet(peer: FeedId): () => void {
    const tell = (): void => this.#publisher.tell((observer) => observer.onContacts?.());
    const part = this.#peers.meet(peer);
    tell();
    return () => {
      part();
      tell();
    };
  }

  async compact(): Promise<void> {
    await this.update(({ ledger, draft }) => this.#compactor.dropAll(ledger, draft));
    while (this.#compactor.isDue) await this.update(() => undefined);
    await this.#reclaim({ gte: '\x00', lt: '\xff' });
  }

  trimWitnessLog(): Promise<void> {
    return this.update(({ ledger, draft }) => this.#compactor.review(ledger, draft));
  }

  close(): Promise<void> {
    this.#endWait();
    this.#throttle.release();
    if (!(this.#arrivals.isEmpty && this.#updates.isEmpty)) this.wake();
    this.#closing ??= (async (): Promise<void> => {
      await this.#running;
      await this.#reclaiming;
      this.#end(closedError());
      this.#publisher.view.release();
      await this.#parts.store.close();
    })();
    return this.#closing;
  }

  get #isClosing(): boolean {
    return this.#closing !== undefined;
  }

  get #hasWork(): boolean {
    const isUnfinished = this.#stall === undefined && (this.#isBehind || this.#compactor.isDue);
    const isAsked =
      this.#rewrites.length > 0 ||
      !this.#inspections.isEmpty ||
      (!this.#updates.isEmpty && this.#throttle.allowsWrites) ||
      (!this.#arrivals.isEmpty && this.#cancelWait === undefined);
    return this.#isStepDue || isUnfinished || isAsked;
  }

  async #run(): Promise<void> {
    try {
      while (this.#hasWork) {
        await this.#parts.environment.nextTurn();
        this.#isStepDue = false;
        if (this.#stall !== undefined) await this.#tryToRecover();
        if (this.#stall === undefined)
          await (this.#rewrites.length > 0 && !this.#isBehind ? this.#runRewrite() : this.#step());
        if (this.#stall !== undefined) await this.#serveStalled(this.#stall);
      }
    } catch (error) {
      // The ledger may now be ahead of the disk, so nothing more may be built on it.
      const message = `${messageOf(error)} The replica takes no more writes until it is opened again.`;
      this.#failure =
        error instanceof DamagedError ? error : new StorageError(message, { cause: error });
      this.#end(this.#failure);
    }
    this.#running = undefined;
  }

  async #step(): Promise<void> {
    const [ledger, peers, publisher] = [this.#ledger, this.#peers, this.#publisher];
    const step = new Step(ledger, publisher.receipts, this.#parts);
    step.committer.keepChangesUpTo(
      publisher.isWatched
        ? Number.POSITIVE_INFINITY
        : ledger.backlog.isLong
          ? 0
          : unwatchedChangesBytes,
    );
    // No new blocks are taken while decided writes are left to run, so that catching up on a long history takes little memory.
    if (!this.#isBehind && this.#cancelWait === undefined)
      await this.#arrivals.run(step, arrivalsPerStep);
    await step.committer.advance();
    for (const hook of this.#hooks) await hook.beforeWrites(step);
    const written = await this.#updates.run(step, this.#throttle.budget);
    this.#isBehind = !(await step.elect(peers));
    for (const hook of this.#hooks) await hook.beforeFlush(step);
    peers.dropStaleWaits();
    const isSlowed = (): boolean =>
      !this.#isClosing && isQuorumOf([ledger.self, ...peers.contacts], ledger);
    this.#throttle.update(written, step.committer.cost, ledger.backlog, isSlowed);
    publisher.noteWrites(step.appendedOperations);
    if (publisher.keepsUpTentative(ledger)) await ledger.tentative.settle(step.draft);
    const dropped = await this.#compactor.run(ledger, step.draft);

    ledger.save(step.draft);
    const { batch } = step.draft;
    if (batch.size > 0) {
      try {
        // Mutant early-answer: value (this.#updates.answer(), $)
        // Mutant unawaited-flush: no await
        await this.#parts.store.write(batch);
      } catch (error) {
        return this.#beginStall(error, new Set([...batch.keys()].filter(isDataKey)));
      }
      const { ran, keepsChanges: keptChanges } = step.committer;
      const flushed = { state: ledger, blocks: step.blocks, ran, dropped, batch, keptChanges };
      await publisher.publish(flushed, this.#isBehind, canTellLater(flushed, peers.contacts));
    }
    this.#arrivals.answer();
    this.#updates.answer();
    if (!this.#isBehind) await this.#runInspections();
    if (this.#reclaiming === undefined && this.#compactor.shouldReclaim(ledger))
      void this.#reclaim(ownRows);
  }

  async #append(blocks: readonly Block[], step: Step): Promise<void> {
    if (step.ledger.halt?.code === 'REMOVED') return;
    await this.#inbox.compareWithHeld(blocks, step.draft);
    this.#inbox.receive(blocks, (block, contents) => {
      step.append(block, contents);
      if (contents.ballots.some(({ slot }) => slot > step.ledger.decidedSlot))
        this.#peers.hearBallots(block.feed);
    });
  }

  async #runInspections(): Promise<void> {
    if (this.#inspections.isEmpty) return;
    await this.#inspections.run(new Step(this.#ledger, this.#publisher.receipts, this.#parts));
    this.#inspections.answer();
  }

  async #runRewrite(): Promise<void> {
    const { rewrite, done } = this.#rewrites[0] as { rewrite: Rewrite; done: Deferred<void> };
    try {
      await this.#reload(this.#ledger, await rewrite(this.#parts.store));
      done.resolve();
    } catch (error) {
      if (error instanceof StorageError) return this.#beginStall(error, undefined);
      if (!isRefusal(error)) throw error;
      done.reject(error);
    }
    this.#rewrites.shift();
    this.#isStepDue = true;
  }

  /** Forgets what the failed write held. Nobody was told of it, so it is safe whether or not it landed. */
  async #beginStall(
    error: unknown,
    doubtfulKeys: ReadonlySet<StateKey> | undefined,
  ): Promise<void> {
    if (!(error instanceof StorageError)) throw error;
    this.#stall = error;
    this.#doubtfulKeys = doubtfulKeys;
    this.#publisher.tell((observer) => observer.onStall?.(error));
    // The state is reloaded from the last view, as the store may or may not show that write.
    await this.#revert();
  }

  async #revert(): Promise<void> {
    const { space } = this.#parts;
    const { view } = this.#publisher;
    const { committed } = view;
    // The view is completed now, as it may not be readable once the store has recovered.
    await view.complete();
    this.#ledger = await Ledger.load(committed, space, this.#ledger.self, this.#parts);

    await this.#ledger.tentative.settle(committed);
  }

  async #tryToRecover(): Promise<void> {
    const attempt = async (): Promise<void> => {
      await this.#parts.store.recover();
      await this.#reload(this.#ledger, this.#doubtfulKeys);
      this.#stall = undefined;
    };
    this.#recovering = attempt().catch(async (error: unknown) => {
      if (!(error instanceof StorageError)) throw error;
      this.#stall = error;
    });
    await this.#recovering.finally(() => {
      this.#recovering = undefined;
    });
  }

  /** Refuses what would write, and answers the rest. */
  async #serveStalled(stall: Error): Promise<void> {
    this.#arrivals.fail(stall);
    this.#updates.fail(stall);
    for (const { done } of this.#rewrites.splice(0)) done.reject(stall);
    if (this.#inspections.isEmpty) return;
    await this.#inspections.run(
      new Step(this.#ledger, this.#publisher.receipts, {
        ...this.#parts,
        store: this.#publisher.view.committed,
      }),
    );
    this.#inspections.answer();
  }

  async #reload(before: Ledger, changedKeys: ReadonlySet<StateKey> | undefined): Promise<void> {
    const ledger = await load(this.#parts);
    const isSame = ledger.summary.digest === before.summary.digest;
    this.#ledger = ledger;
    if (this.#inbox.waitingBytes > 0) this.#noteDropped();
    this.#inbox = new Inbox(ledger, () => this.#noteDropped());
    this.#isBehind = ledger.feeds.isMidSlot;
    this.#compactor.reset();
    await this.#publisher.republish(ledger, before, isSame ? new Set() : changedKeys);
  }

  /** Has the store free the space of deleted rows. It runs beside the loop, one call at a time. */
  #reclaim(range: KeyRange): Promise<void> {
    const turn = Promise.resolve(this.#reclaiming).then(() => this.#parts.store.reclaim(range));
    const reclaiming = turn.finally(() => {
      if (this.#reclaiming === reclaiming) this.#reclaiming = undefined;
    });
    this.#reclaiming = reclaiming;
    return reclaiming;
  }

  /** Why no more work is taken, if none is. */
  #refusal(): Promise<never> | undefined {
    const error = this.#isClosing ? closedError() : this.#failure;
    return error && Promise.reject(error);
  }

  #endWait(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
  }

  #noteDropped(): void {
    this.#publisher.tell((observer) => observer.onDropped?.());
  }

  #end(error: Error): void {
    this.#throttle.release();
    this.#endWait();
    this.#peers.close();
    for (const queue of [this.#arrivals, this.#updates, this.#inspections]) queue.fail(error);
    for (const { done } of this.#rewrites.splice(0)) done.reject(error);
    this.#publisher.end(error);
  }
}

function closedError(): ClosedError {
  return new ClosedError(
    'The replica is closed. Writes that it acknowledged are kept; open it again to follow them.',
  );
}

async function load(parts: Parts): Promise<Ledger> {
  const { store, space, signer, succession } = parts;
  const self = feedIdOf(signer.publicKey);
  await finishInstalling(store);
  if (succession) await takeOverStore(store, self, succession);
  const ledger = await Ledger.load(store, space, self, parts);
  return (await dropWitnessData(store, ledger)) ? Ledger.load(store, space, self, parts) : ledger;
}
