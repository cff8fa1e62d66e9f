import type { Signer } from '../base/crypto.ts';
import type { CancelTimer, Environment } from '../base/environment.ts';
import { DamagedError, messageOf, StorageError } from '../base/errors.ts';
import type { KeyRange } from '../base/range.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import { feedIdOf, type SpaceId } from '../consensus/ids.ts';
import { isQuorumOf } from '../consensus/policy.ts';
import {
  type SandboxSource,
  systemSandbox,
} from '../machine/features/procedures/sandbox/sandbox.ts';
import { isDataKey, type StateKey } from '../machine/keys.ts';
import type { Store } from '../storage/store.ts';
import { canTellLater, coalesceMs } from './coalescing.ts';
import { Compactor } from './compaction.ts';
import { Inbox } from './inbox.ts';
import { ownRows } from './layout.ts';
import { LeaseExpiry } from './lease-expiry.ts';
import { Ledger } from './ledger.ts';
import { PeerTracker } from './peer-tracker.ts';
import { Publisher } from './publisher.ts';
import { type Succession, takeOverStore } from './recovery/succession.ts';
import type { Retention } from './retention.ts';
import type { Halt } from './rows.ts';
import { finishInstalling } from './snapshot/install.ts';
import { Step } from './step.ts';
import { type Cost, free, isRefusal, type Task, TaskQueue, unlimited } from './task-queue.ts';
import { WriteThrottle } from './throttle.ts';
import { dropWitnessData } from './witness-store.ts';

interface Parts {
  readonly space: SpaceId;
  readonly signer: Signer;
  readonly store: Store;
  readonly environment: Environment;
  readonly retention: Retention;
  readonly halt?: Halt;
  readonly succession?: Succession;
  readonly sandbox?: SandboxSource;
  readonly isWitness?: boolean;
}

/** Writes to the store directly. Gives the committed keys that it changed, unless they were too many. */
export type Rewrite = (store: Store) => Promise<ReadonlySet<StateKey> | undefined>;

const arrivalsPerStep: Cost = { ...unlimited, bytes: 1 << 20 };

/**
 * The one loop. A step takes what has arrived and what has been written, votes, commits, and writes
 * all of that to the store in one flush. Only then are peers, callers and readers told of any of it.
 */
export class Loop {
  readonly arrivals: TaskQueue = new TaskQueue();
  readonly updates: TaskQueue = new TaskQueue();
  readonly inspections: TaskQueue = new TaskQueue();
  readonly publisher: Publisher;
  readonly peers: PeerTracker;
  readonly compactor: Compactor;
  readonly throttle: WriteThrottle;
  ledger: Ledger;
  inbox: Inbox;
  /** Set from a failed write until the store takes writes again. */
  stall: Error | undefined;
  recovering: Promise<unknown> | undefined;
  /** Set for good after damage, or a bug. */
  failure: Error | undefined;
  readonly #parts: Parts;
  readonly #leases: LeaseExpiry;
  readonly #rewrites: { rewrite: Rewrite; done: Deferred<void> }[] = [];
  /** The committed keys that the failed write would have changed, if that is known. */
  #doubtfulKeys: ReadonlySet<StateKey> | undefined;
  #running: Promise<void> | undefined;
  #reclaiming: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  /** Set while all the arrivals are such as may wait. */
  #cancelWait: CancelTimer | undefined;
  #isStepDue = false;
  /** True while decided writes are left to run. */
  #isBehind = false;

  private constructor(parts: Parts, ledger: Ledger, publisher: Publisher) {
    this.#parts = parts;
    this.ledger = ledger;
    this.publisher = publisher;
    this.inbox = new Inbox(ledger, () => this.#noteDropped());
    this.peers = new PeerTracker(ledger.self, parts.environment, () => this.wake());
    this.throttle = new WriteThrottle(parts.retention.congestion, parts.environment, () =>
      this.wake(),
    );
    this.#leases = new LeaseExpiry(parts.environment, () => this.wake());
    this.compactor = new Compactor(publisher.log, parts.retention);
  }

  static async open(parts: Parts): Promise<Loop> {
    const ledger = await load(parts);
    return new Loop(parts, ledger, await Publisher.open(parts.store, ledger, parts.retention));
  }

  get isClosing(): boolean {
    return this.#closing !== undefined;
  }

  wake(): void {
    if (this.isClosing || this.failure !== undefined) return;
    this.#isStepDue = true;
    this.#running ??= this.#run();
  }

  addArrival(task: Task<void>, bytes: number, mayWait: boolean): Promise<void> {
    if (!mayWait) this.#endWait();
    else if (this.arrivals.isEmpty)
      this.#cancelWait ??= this.#parts.environment.after(coalesceMs, () => this.hurry());
    if (this.#cancelWait === undefined) this.wake();
    return this.arrivals.add(task, { operations: 0, bytes });
  }

  addUpdate<T>(task: Task<T>, cost: Cost): Promise<T> {
    if (this.throttle.allowsWrites) this.wake();
    return this.updates.add(task, cost);
  }

  addInspection<T>(task: Task<T>): Promise<T> {
    this.#endWait();
    this.wake();
    return this.inspections.add(task, free);
  }

  hurry(): void {
    if (this.#cancelWait === undefined) return;
    this.#endWait();
    this.wake();
  }

  addRewrite(rewrite: Rewrite): Promise<void> {
    this.#endWait();
    this.wake();
    const done = deferred();
    this.#rewrites.push({ rewrite, done });
    return done.promise;
  }

  /** Runs beside the loop, one at a time. */
  reclaim(range: KeyRange): Promise<void> {
    const turn = Promise.resolve(this.#reclaiming).then(() => this.#parts.store.reclaim(range));
    const reclaiming = turn.finally(() => {
      if (this.#reclaiming === reclaiming) this.#reclaiming = undefined;
    });
    this.#reclaiming = reclaiming;
    return reclaiming;
  }

  close(closedError: () => Error): Promise<void> {
    this.#endWait();
    this.throttle.release();
    if (!(this.arrivals.isEmpty && this.updates.isEmpty)) this.wake();
    this.#closing ??= (async (): Promise<void> => {
      await this.#running;
      await this.#reclaiming;
      this.#end(closedError());
      this.publisher.view.release();
      await this.#parts.store.close();
    })();
    return this.#closing;
  }

  get #hasWork(): boolean {
    const isUnfinished = this.stall === undefined && (this.#isBehind || this.compactor.isDue);
    const isAsked =
      this.#rewrites.length > 0 ||
      !this.inspections.isEmpty ||
      (!this.updates.isEmpty && this.throttle.allowsWrites) ||
      (!this.arrivals.isEmpty && this.#cancelWait === undefined);
    return this.#isStepDue || isUnfinished || isAsked;
  }

  async #run(): Promise<void> {
    try {
      while (this.#hasWork) {
        await this.#parts.environment.nextTurn();
        this.#isStepDue = false;
        if (this.stall !== undefined) await this.#tryToRecover();
        if (this.stall === undefined)
          await (this.#rewrites.length > 0 && !this.#isBehind ? this.#rewrite() : this.#step());
        if (this.stall !== undefined) await this.#serveStalled(this.stall);
      }
    } catch (error) {
      // The ledger may now be ahead of the disk, so nothing more may be built on it.
      const message = `${messageOf(error)} The replica takes no more writes until it is opened again.`;
      this.failure =
        error instanceof DamagedError ? error : new StorageError(message, { cause: error });
      this.#end(this.failure);
    }
    this.#running = undefined;
  }

  async #step(): Promise<void> {
    const { ledger, peers, publisher } = this;
    const step = new Step(ledger, publisher.receipts, this.#parts);
    step.committer.keepsChanges = publisher.isWatched || !ledger.backlog.isLong;
    // Peers wait while decided writes do, so that catching up on a long history takes little memory.
    if (!this.#isBehind && this.#cancelWait === undefined)
      await this.arrivals.run(step, arrivalsPerStep);
    await step.committer.advance();
    if (mayHaveLeases(step)) await this.#leases.expire(step);
    const written = await this.updates.run(step, this.throttle.budget);
    this.#isBehind = !(await step.elect(peers));
    if (mayHaveLeases(step)) await this.#leases.note(step);
    peers.dropStaleWaits();
    const isSlowed = (): boolean =>
      !this.isClosing && isQuorumOf([ledger.self, ...peers.contacts], ledger);
    this.throttle.update(written, step.committer.cost, ledger.backlog, isSlowed);
    publisher.noteWrites(step.appendedOperations);
    if (publisher.keepsUpTentative(ledger)) await ledger.tentative.settle(step.draft);
    await this.compactor.run(step);

    ledger.save(step.draft);
    const { batch } = step.draft;
    if (batch.size > 0) {
      try {
        // Mutant early-answer: value (this.updates.answer(), $)
        // Mutant unawaited-flush: no await
        await this.#parts.store.write(batch);
      } catch (error) {
        return this.#beginStall(error, new Set([...batch.keys()].filter(isDataKey)));
      }
      await publisher.publish(step, this.#isBehind, canTellLater(step, peers.contacts));
    }
    this.arrivals.answer();
    this.updates.answer();
    if (!this.#isBehind) await this.#inspect();
    if (this.#reclaiming === undefined && this.compactor.shouldReclaim(ledger))
      void this.reclaim(ownRows);
  }

  async #inspect(): Promise<void> {
    if (this.inspections.isEmpty) return;
    await this.inspections.run(new Step(this.ledger, this.publisher.receipts, this.#parts));
    this.inspections.answer();
  }

  async #rewrite(): Promise<void> {
    const { rewrite, done } = this.#rewrites[0] as { rewrite: Rewrite; done: Deferred<void> };
    try {
      await this.#reload(this.ledger, await rewrite(this.#parts.store));
      done.resolve();
    } catch (error) {
      if (error instanceof StorageError) return this.#beginStall(error, undefined);
      if (!isRefusal(error)) throw error;
      done.reject(error);
    }
    this.#rewrites.shift();
    this.#isStepDue = true;
  }

  /** Forgets what the failed write held. Nobody was told of it, so it may as well land or not. */
  async #beginStall(
    error: unknown,
    doubtfulKeys: ReadonlySet<StateKey> | undefined,
  ): Promise<void> {
    if (!(error instanceof StorageError)) throw error;
    this.stall = error;
    this.#doubtfulKeys = doubtfulKeys;
    this.publisher.tell((observer) => observer.onStall?.(error));
    // From the last view, as the store itself may or may not show that write.
    await this.#revert();
  }

  async #revert(): Promise<void> {
    const { space } = this.#parts;
    const { view } = this.publisher;
    const { committed } = view;
    // Now, as it may not be readable once the store has recovered.
    await view.complete();
    this.ledger = await Ledger.load(committed, space, this.ledger.self, this.#parts);
    this.ledger.sandbox = this.#parts.sandbox ?? systemSandbox;
    await this.ledger.tentative.settle(committed);
  }

  async #tryToRecover(): Promise<void> {
    const attempt = async (): Promise<void> => {
      await this.#parts.store.recover();
      await this.#reload(this.ledger, this.#doubtfulKeys);
      this.stall = undefined;
    };
    this.recovering = attempt().catch(async (error: unknown) => {
      if (!(error instanceof StorageError)) throw error;
      this.stall = error;
    });
    await this.recovering.finally(() => {
      this.recovering = undefined;
    });
  }

  /** Refuses what would write, and answers the rest. */
  async #serveStalled(stall: Error): Promise<void> {
    this.arrivals.fail(stall);
    this.updates.fail(stall);
    for (const { done } of this.#rewrites.splice(0)) done.reject(stall);
    if (this.inspections.isEmpty) return;
    await this.inspections.run(
      new Step(this.ledger, this.publisher.receipts, {
        ...this.#parts,
        store: this.publisher.view.committed,
      }),
    );
    this.inspections.answer();
  }

  async #reload(before: Ledger, changedKeys: ReadonlySet<StateKey> | undefined): Promise<void> {
    const ledger = await load(this.#parts);
    const isSame = ledger.data.digest === before.data.digest;
    this.ledger = ledger;
    if (this.inbox.waitingBytes > 0) this.#noteDropped();
    this.inbox = new Inbox(ledger, () => this.#noteDropped());
    this.#isBehind = ledger.feeds.isMidSlot;
    this.compactor.reset();
    await this.publisher.republish(ledger, before, isSame ? new Set() : changedKeys);
  }

  #endWait(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
  }

  #noteDropped(): void {
    this.publisher.tell((observer) => observer.onDropped?.());
  }

  #end(error: Error): void {
    this.throttle.release();
    this.#endWait();
    this.peers.close();
    this.#leases.close();
    for (const queue of [this.arrivals, this.updates, this.inspections]) queue.fail(error);
    for (const { done } of this.#rewrites.splice(0)) done.reject(error);
    this.publisher.receipts.abandon(error);
    this.publisher.tell((observer) => observer.onEnd?.(error));
    this.publisher.observers.clear();
  }
}

function mayHaveLeases({ ledger, committer }: Step): boolean {
  return !ledger.schema.isEmpty || committer.changedLeases.length > 0;
}

async function load({
  store,
  space,
  signer,
  halt,
  isWitness,
  succession,
  sandbox = systemSandbox,
}: Parts): Promise<Ledger> {
  const self = feedIdOf(signer.publicKey);
  await finishInstalling(store);
  if (succession) await takeOverStore(store, self, succession);
  const read = (): Promise<Ledger> => Ledger.load(store, space, self, { halt, isWitness });
  const ledger = await read();
  return Object.assign((await dropWitnessData(store, ledger)) ? await read() : ledger, { sandbox });
}
