import type { Signer } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { BacklogError, ClosedError, InvalidInputError, RejectedError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { deferred, throwIfAborted } from '../base/waiting.ts';
import { counted } from '../base/words.ts';
import type { Block } from '../consensus/block.ts';
import { type FeedId, feedIdOf, type SpaceId } from '../consensus/ids.ts';
import { isQuorumOf } from '../consensus/policy.ts';
import type { Roster } from '../consensus/roster.ts';
import type { Bound } from '../machine/bound.ts';
import type { SandboxSource } from '../machine/features/procedures/sandbox/sandbox.ts';
import type { Gates } from '../machine/gate.ts';
import { type Submission, submissionOf } from '../machine/outline.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { Store } from '../storage/store.ts';
import type { BlockLog } from './block-log.ts';
import { canStoreLater } from './coalescing.ts';
import type { Holdings } from './holdings.ts';
import type { Ledger } from './ledger.ts';
import { Loop, type Rewrite } from './loop.ts';
import type { Observer } from './publisher.ts';
import type { TrackedWrite } from './receipts.ts';
import type { Succession } from './recovery/succession.ts';
import { defaultRetention, type Retention } from './retention.ts';
import type { Halt } from './rows.ts';
import type { SpaceKey } from './space-key.ts';
import { type Cost, free, type Task } from './task-queue.ts';
import type { Mark, View } from './view.ts';
import { missingDataAdvice } from './witness-store.ts';

export interface ReplicaParts {
  readonly space: SpaceId;
  readonly signer: Signer;
  readonly store: Store;
  readonly environment: Environment;
  /** Set if this is known not to be the one replica that has its key. */
  readonly halt?: Halt;
  /** Set if the key is new, and takes over from another. */
  readonly succession?: Succession;
  readonly retention?: Retention;
  readonly sandbox?: SandboxSource;
  /** For a store that is being rebuilt under a key that is no member. */
  readonly isWitness?: boolean;
}

/** Takes over a write that is under a bound; undefined if it is under none. It is asked inside the step. */
export type Detour = (
  submission: Submission,
  ledger: Ledger,
  signal: AbortSignal | undefined,
  timeoutMs: number | undefined,
) => Promise<TrackedWrite> | undefined;

/** How long `settle` waits for news that connected voters are about to send. */
const lingerMs = 250;

/** One replica, as callers and sessions use it. Whatever changes it goes through its loop. */
export class Replica {
  readonly space: SpaceId;
  readonly self: FeedId;
  readonly signer: Signer;
  readonly environment: Environment;
  readonly retention: Retention;
  readonly log: BlockLog;
  readonly holdings: Holdings;
  detour: Detour | undefined;
  readonly #loop: Loop;

  private constructor(parts: ReplicaParts, loop: Loop) {
    this.space = parts.space;
    this.self = feedIdOf(parts.signer.publicKey);
    this.signer = parts.signer;
    this.environment = parts.environment;
    this.retention = parts.retention ?? defaultRetention;
    this.log = loop.publisher.log;
    this.holdings = loop.compactor.holdings;
    this.#loop = loop;
  }

  /** On an empty store this gives a replica that is yet to found its space or to be admitted. */
  static async open(parts: ReplicaParts): Promise<Replica> {
    const replica = new Replica(
      parts,
      await Loop.open({ ...parts, retention: parts.retention ?? defaultRetention }),
    );
    // Finishes a slot that a crash left half applied. On a full disk that can wait.
    await replica.inspect(() => undefined);
    return replica;
  }

  get roster(): Roster {
    return this.#loop.ledger.roster;
  }

  /** As committed. During a step, this may be ahead of the disk. */
  get bounds(): readonly Bound[] {
    return this.#loop.ledger.schema.bounds;
  }

  /** The same. */
  get gates(): Gates | undefined {
    return this.#loop.ledger.schema.gates;
  }

  /** Why this replica's writes would be rejected, if they would. */
  get barToWrite(): string | undefined {
    return this.#loop.ledger.barToWrite(this.self);
  }

  get hasOwnPending(): boolean {
    return this.#loop.ledger.backlog.writesByFeed.has(this.self);
  }

  get spaceKey(): SpaceKey | undefined {
    return this.#loop.ledger.spaceKey;
  }

  get hasBounds(): boolean {
    return this.bounds.length > 0;
  }

  get contacts(): ReadonlySet<FeedId> {
    return this.#loop.peers.contacts;
  }

  /** Whether local writes are being held to the pace at which the quorum commits. */
  get isSlowingWriters(): boolean {
    return this.#loop.throttle.isSlowing;
  }

  /** The blocks that wait for a predecessor. */
  get waitingBytes(): number {
    return this.#loop.inbox.waitingBytes;
  }

  get halt(): Halt | undefined {
    return this.#loop.ledger.halt;
  }

  get mark(): Mark | undefined {
    return this.#loop.publisher.view.mark;
  }

  get appliedSlot(): number {
    return this.#loop.publisher.view.appliedSlot;
  }

  /** Why the store takes no writes just now, if it does not. */
  get stall(): Error | undefined {
    return this.#loop.stall;
  }

  /** Set while the store is being opened again. A read that waits for it does not fail. */
  get recovering(): Promise<unknown> | undefined {
    return this.#loop.recovering;
  }

  /** How much is held in memory, for those who watch that it stays bounded. */
  get queues(): Record<
    'openSlots' | 'waitingBytes' | 'pendingOperations' | 'openReceipts',
    number
  > {
    const { ledger, inbox, updates, publisher } = this.#loop;
    return {
      openSlots: ledger.ballots.openSlots,
      waitingBytes: inbox.waitingBytes,
      pendingOperations: ledger.backlog.operations + updates.waitingCost.operations,
      openReceipts: publisher.receipts.size,
    };
  }

  nameOf(feed: FeedId): string {
    return this.#loop.ledger.nameOf(feed);
  }

  /** Why someone is no longer a member, if that is so. */
  departureOf(feed: FeedId): string | undefined {
    return this.#loop.ledger.membership.departureOf(feed)?.reason;
  }

  isWitness(feed: FeedId = this.self): boolean {
    const { ledger } = this.#loop;
    return feed === this.self ? ledger.isWitness : ledger.roleOf(feed) === 'witness';
  }

  hasAlarmAbout(peer: FeedId): boolean {
    return this.#loop.ledger.local.alarms.some((alarm) => alarm.peer === peer);
  }

  /** The committed view as of the last flush, even after a failure. Release it when done. */
  view(): View {
    this.throwIfClosed();
    return this.#loop.publisher.view.retain();
  }

  /** Like `view`, for one who will also read its tentative part, once that is complete. */
  tentativeView(): View {
    this.#loop.publisher.noteTentativeRead();
    return this.view();
  }

  throwIfClosed(): void {
    if (this.#loop.isClosing) throw closedError();
  }

  throwIfHalted(): void {
    this.#loop.ledger.throwIfHalted();
  }

  throwIfWitness(): void {
    const { ledger } = this.#loop;
    if (ledger.isWitness)
      throw new InvalidInputError(
        missingDataAdvice(ledger) ??
          `${this.nameOf(this.self)} is a witness: it votes, and keeps no data. Use another member.`,
      );
  }

  /** Resolves when the write is on disk. The signal can stop it only before it is recorded. */
  submit(
    transaction: Transaction,
    signal?: AbortSignal,
    timeoutMs?: number,
  ): Promise<TrackedWrite> {
    const { ledger } = this.#loop;
    if (ledger.isWitness)
      return Promise.reject(
        new RejectedError(
          missingDataAdvice(ledger) ?? `${this.nameOf(this.self)} is a witness, and may not write`,
        ),
      );
    const submission = submissionOf(transaction);
    const cost = { operations: submission.operations, bytes: submission.bytes.length };
    const task = submitting(this, submission, signal, timeoutMs);
    const { id } = submission;
    if (id === undefined || this.#hasRoomFor(cost)) return this.update(task, cost);
    // A retry takes no room.
    return this.inspect((step) => step.find(id)).then(
      (earlier) => earlier ?? this.update(task, cost),
    );
  }

  /**
   * Stores a peer's blocks, in any order. Resolves when those that could go in are on disk. With
   * `mayWait`, blocks that nobody is waiting for wait a moment for a flush to share.
   */
  receive(blocks: readonly Block[], { mayWait }: { mayWait?: boolean } = {}): Promise<void> {
    const loop = this.#loop;
    const bytes = blocks.reduce((sum, block) => sum + block.bytes.length, 0);
    const task: Task<void> = async (step) => {
      if (step.ledger.halt?.code === 'REMOVED') return;
      await loop.inbox.compareWithHeld(blocks, step.draft);
      loop.inbox.receive(blocks, (block, contents) => {
        step.append(block, contents);
        if (contents.ballots.some(({ slot }) => slot > step.ledger.decidedSlot))
          loop.peers.hearBallots(block.feed);
      });
    };
    const canWait =
      mayWait === true &&
      blocks.every((block) =>
        canStoreLater(block, loop.ledger, () => loop.publisher.isAwaited(block.feed)),
      );
    return this.#enqueue(() => loop.addArrival(task, bytes, canWait));
  }

  /** Ends the wait of the blocks that `receive` has let wait. */
  hurry(): void {
    this.#loop.hurry();
  }

  /** Runs a task that may write, inside a step. `cost` is what it adds to the backlog. */
  update<T>(task: Task<T>, cost: Cost = free): Promise<T> {
    if (cost !== free && !this.#hasRoomFor(cost)) return Promise.reject(backlogError());
    return this.#enqueue(() => this.#loop.addUpdate(task, cost));
  }

  /** Runs a task that only reads, at the end of a step that leaves no decided write unapplied. */
  inspect<T>(task: Task<T>): Promise<T> {
    return this.#enqueue(() => this.#loop.addInspection(task));
  }

  /** Hands the store to `rewrite` between two steps, then loads the replica from it again. */
  rewrite(rewrite: Rewrite): Promise<void> {
    return this.#enqueue(() => this.#loop.addRewrite(rewrite));
  }

  /** Drops every block that no open slot needs, and has the store free the space. */
  async compact(): Promise<void> {
    const { compactor } = this.#loop;
    await this.update(({ ledger, draft }) => compactor.dropAll(ledger, draft));
    while (compactor.isDue) await this.update(() => undefined);
    await this.#loop.reclaim({ gte: '\x00', lt: '\xff' });
  }

  /** Has a witness drop the blocks that `holdings` now shows it can do without. */
  async trimWitnessLog(): Promise<void> {
    if (!this.isWitness() || this.stall) return;
    await this.update(({ ledger, draft }) => this.#loop.compactor.review(ledger, draft));
  }

  /** Brings `holdings` up to date for these members. */
  async inferHoldings(members: readonly FeedId[]): Promise<void> {
    await this.inspect(async ({ draft }) => {
      for (const member of members) await this.holdings.load(member, draft);
    });
    for (const member of members) await this.holdings.infer(member);
  }

  /** Notes that a connected peer's news has been taken, which lets this replica vote. Returns the way to part. */
  meet(peer: FeedId): () => void {
    const { peers, publisher } = this.#loop;
    const tell = (): void => publisher.tell((observer) => observer.onContacts?.());
    const part = peers.meet(peer);
    tell();
    return () => {
      part();
      tell();
    };
  }

  /** A contact that is over at once, as when a peer's news is taken and nothing can be sent back. */
  async visit(peer: FeedId): Promise<void> {
    await this.inspect(() => undefined).finally(this.meet(peer));
  }

  /** A contact with nobody in particular: it casts the ballots that a parcel should carry. */
  async announce(): Promise<void> {
    const end = this.#loop.peers.beginPosting();
    // The first may end a step that had already voted.
    await this.inspect(() => undefined)
      .then(() => this.inspect(() => undefined))
      .finally(end);
  }

  /** Resolves when this replica has done what it can with what it holds, and no news seems near. */
  async settle(): Promise<void> {
    const isNewsNear = await this.inspect(({ ledger }) => {
      const hasQuorum = isQuorumOf([this.self, ...this.contacts], ledger);
      return this.#loop.peers.isWaiting || (hasQuorum && !ledger.backlog.isEmpty);
    });
    if (!isNewsNear) return;
    const news = deferred();
    const stopObserving = this.observe({ onBlocks: () => news.resolve(), onEnd: news.reject });
    const cancelTimer = this.environment.after(lingerMs, news.resolve);
    await news.promise.finally(stopObserving).finally(cancelTimer);
  }

  /** Returns the way to stop. */
  observe(observer: Observer): () => void {
    const { failure, publisher } = this.#loop;
    if (failure !== undefined) throw failure;
    this.throwIfClosed();
    publisher.observers.add(observer);
    return () => publisher.observers.delete(observer);
  }

  /** Finishes the work that is queued, then closes the store. */
  close(): Promise<void> {
    return this.#loop.close(closedError);
  }

  #hasRoomFor(cost: Cost): boolean {
    const { backlog } = this.#loop.ledger;
    const waiting = this.#loop.updates.waitingCost;
    return (
      backlog.operations + waiting.operations + cost.operations <= limits.maxPendingOperations &&
      backlog.bytes + waiting.bytes + cost.bytes <= limits.maxPendingBytes
    );
  }

  #enqueue<T>(add: () => Promise<T>): Promise<T> {
    const loop = this.#loop;
    if (loop.isClosing) return Promise.reject(closedError());
    if (loop.failure !== undefined) return Promise.reject(loop.failure);
    return add();
  }
}

/** Made apart from `submit`, so that it holds on to nothing else while it waits. */
function submitting(
  replica: Replica,
  submission: Submission,
  signal: AbortSignal | undefined,
  timeoutMs: number | undefined,
): Task<TrackedWrite> {
  return (step) => {
    throwIfAborted(signal, 'waiting to write');
    const { ledger } = step;
    const later =
      ledger.schema.bounds.length > 0
        ? replica.detour?.(submission, ledger, signal, timeoutMs)
        : undefined;
    if (later === undefined) return step.submit(submission);
    later.catch(() => {});
    // The step would wait for a promise. Only the caller waits for this.
    return { then: later.then.bind(later) } as Promise<TrackedWrite>;
  };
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
