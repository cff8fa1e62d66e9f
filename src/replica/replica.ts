import type { PublicKey, Signer } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { InvalidInputError, type QuorateError, RejectedError } from '../base/errors.ts';
import type { Reason } from '../base/reason.ts';
import { deferred, throwIfAborted } from '../base/waiting.ts';
import type { Block } from '../consensus/block.ts';
import type { FeedId, Position, SpaceId } from '../consensus/ids.ts';
import { isQuorumOf } from '../consensus/policy.ts';
import type { Genesis } from '../consensus/records.ts';
import type { Software } from '../consensus/software.ts';
import type { Catalog } from '../machine/catalog.ts';
import { type Submission, submissionOf } from '../machine/outline.ts';
import { describeReason } from '../machine/reasons.ts';
import type { Transaction } from '../machine/transaction.ts';
import { changeMembership, lendSeat, type MakeChange, returnSeat } from './administration.ts';
import { setAlarm } from './alarms.ts';
import type { BlockLog } from './block-log.ts';
import type { Cost } from './cost.ts';
import { depart, type Farewell } from './departure.ts';
import type { Holdings } from './holdings.ts';
import {
  type InvitationTerms,
  issueInvitation,
  type JoinRequest,
  redeemInvitation,
} from './invitations.ts';
import { Loop, type QueueSizes, type ReplicaParts } from './loop.ts';
import type { Observer, ReadContext, ReplicaState, StepHook, WriteContext } from './port.ts';
import { dismissRejection, keepRejection, type RejectedWrite } from './rejections.ts';
import type { Retention } from './retention.ts';
import type { Halt } from './rows.ts';
import { type SnapshotOffer, SnapshotReceiver } from './snapshot/receiver.ts';
import type { PageSource } from './snapshot/staging.ts';
import { adoptKey, currentKey, keyHolders } from './space-key.ts';
import type { SpaceKey } from './space-key-codec.ts';
import type { Task } from './task-queue.ts';
import type { TrackedWrite } from './tracked-write.ts';
import type { Upgrade, UpgradeTerms } from './upgrading.ts';
import { upgrade } from './upgrading.ts';
import type { Mark, View } from './view.ts';
import { missingDataAdvice } from './witness-store.ts';

export type { ReplicaParts };

/**
 * Runs inside the step, just before a write would be recorded, so it sees exactly the state that the
 * write would. It refuses the write by throwing a `QuorateError`.
 */
export type Precondition = (submission: Submission, state: ReplicaState) => void;

const carriedPerStep = 1_000;

/** How long `settle` waits for news that connected voters are about to send. */
const lingerMs = 250;

/**
 * One replica, as everything outside this folder uses it. Every change goes through its loop, and
 * every promise of a change resolves only once that change is on disk.
 */
export class Replica {
  readonly space: SpaceId;
  readonly self: FeedId;
  readonly signer: Signer;
  readonly environment: Environment;
  readonly retention: Retention;
  readonly log: BlockLog;
  /** Which blocks the other members are known to hold. */
  readonly holdings: Pick<Holdings, 'seqOf' | 'note'>;
  readonly #loop: Loop;
  readonly #snapshots: SnapshotReceiver;

  constructor(loop: Loop) {
    this.space = loop.ledger.space;
    this.self = loop.ledger.self;
    this.signer = loop.parts.signer;
    this.environment = loop.parts.environment;
    this.retention = loop.parts.retention;
    this.log = loop.published.log;
    this.holdings = loop.holdings;
    this.#loop = loop;
    this.#snapshots = new SnapshotReceiver(loop);
  }

  /** On an empty store this gives a replica that is yet to found its space or to be admitted. */
  static async open(parts: ReplicaParts): Promise<Replica> {
    return new Replica(await Loop.open(parts));
  }

  // Facts that can be read at any time. During a step they may be ahead of the disk.

  get roster(): ReplicaState['roster'] {
    return this.#loop.ledger.roster;
  }

  get software(): Software {
    return this.#loop.ledger.software;
  }

  get edition(): number {
    return this.#loop.ledger.edition;
  }

  get requiredEdition(): number {
    return this.#loop.ledger.requiredEdition;
  }

  /** The committed declarations, such as indexes and bounds. Each feature has a way to read its section. */
  get catalog(): Catalog {
    return this.#loop.ledger.catalog;
  }

  /** Why this replica's writes would be rejected, if they would. */
  get barToWrite(): Reason | undefined {
    return this.#loop.ledger.barToWrite(this.self);
  }

  get hasOwnPending(): boolean {
    return this.#loop.ledger.backlog.writesByFeed.has(this.self);
  }

  get spaceKey(): SpaceKey | undefined {
    return this.#loop.ledger.spaceKey;
  }

  get contacts(): ReadonlySet<FeedId> {
    return this.#loop.peers.contacts;
  }

  /** Whether local writes are being held to the pace at which the quorum commits. */
  get isSlowingWriters(): boolean {
    return this.#loop.isThrottling;
  }

  /** The size of the blocks that wait for a predecessor. */
  get waitingBytes(): number {
    return this.#loop.waitingBytes;
  }

  get halt(): Halt | undefined {
    return this.#loop.ledger.halt;
  }

  get mark(): Mark | undefined {
    return this.#loop.published.view.mark;
  }

  get appliedSlot(): number {
    return this.#loop.published.view.appliedSlot;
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
  get queues(): QueueSizes {
    return this.#loop.queueSizes;
  }

  nameOf(feed: FeedId): string {
    return this.#loop.ledger.nameOf(feed);
  }

  /** Why someone is no longer a member, if that is so. */
  departureOf(feed: FeedId): string | undefined {
    const departure = this.#loop.ledger.membership.departureOf(feed);
    return departure && describeReason(departure.reason);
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
    return this.#loop.published.view.retain();
  }

  /** A view whose tentative part will be read too. Call its `complete` first, and release it when done. */
  tentativeView(): View {
    this.#loop.published.noteTentativeRead();
    return this.view();
  }

  throwIfClosed(): void {
    this.#loop.throwIfClosed();
  }

  throwIfHalted(): void {
    this.#loop.ledger.throwIfHalted();
  }

  /** A halted copy or twin may not even show its key. One that was removed may, as it can be the only one to know. */
  throwUnlessMaySync(): void {
    if (this.halt?.code !== 'REMOVED') this.throwIfHalted();
  }

  throwIfWitness(): void {
    const { ledger } = this.#loop;
    if (ledger.isWitness)
      throw new InvalidInputError(
        missingDataAdvice(ledger) ??
          `${this.nameOf(this.self)} is a witness: it votes, and keeps no data. Use another member.`,
      );
  }

  // Reading and writing, for the database and its services.

  /** Records a transaction. The signal can stop it only before it is recorded. */
  submit(
    transaction: Transaction,
    signal?: AbortSignal,
    precondition?: Precondition,
  ): Promise<TrackedWrite> {
    const loop = this.#loop;
    if (loop.ledger.isWitness)
      return Promise.reject(
        new RejectedError(
          missingDataAdvice(this.#loop.ledger) ??
            `${this.nameOf(this.self)} is a witness, and may not write`,
        ),
      );
    const submission = submissionOf(transaction);
    const cost = { operations: submission.operations, bytes: submission.bytes.length };
    const task = submitting(submission, signal, precondition);
    const { id } = submission;
    if (id === undefined || loop.hasRoomFor(cost)) return loop.update(task, cost);
    // A retry of a write that is already recorded takes no room.
    return loop
      .inspect((step) => step.find(id))
      .then((earlier) => earlier ?? loop.update(task, cost));
  }

  /** Runs a task that may write, inside a step. `cost` is what it adds to the backlog. */
  update<T>(task: (step: WriteContext) => T | Promise<T>, cost?: Cost): Promise<T> {
    return this.#loop.update(task, cost);
  }

  /** Runs a task that only reads, after a flush that leaves no decided write unapplied. */
  inspect<T>(task: (step: ReadContext) => T | Promise<T>): Promise<T> {
    return this.#loop.inspect(task);
  }

  /** Returns a function that stops the events. */
  observe(observer: Observer): () => void {
    return this.#loop.observe(observer);
  }

  /** Runs the hook in every step from now on. Prefer `observe` and `update`, which cost idle steps nothing. */
  addHook(hook: StepHook): void {
    this.#loop.addHook(hook);
  }

  /** Has a step run soon, even if nothing else calls for one. */
  wake(): void {
    this.#loop.wake();
  }

  // Contact with peers, for sync.

  /**
   * Stores a peer's blocks, in any order. Resolves when those that could go in are on disk. With
   * `mayWait`, blocks that nobody is waiting for wait a moment for a flush to share.
   */
  receive(
    blocks: readonly Block[],
    { mayWait = false }: { mayWait?: boolean } = {},
  ): Promise<void> {
    return this.#loop.receive(blocks, mayWait);
  }

  /** Ends the wait of the blocks that `receive` has let wait. */
  hurry(): void {
    this.#loop.hurry();
  }

  /** Call once a connected peer's blocks are in, which lets this replica vote. Call the result when it leaves. */
  meet(peer: FeedId): () => void {
    return this.#loop.meet(peer);
  }

  /** A contact that is over at once, as when a peer's blocks are taken and nothing can be sent back. */
  async visit(peer: FeedId): Promise<void> {
    await this.inspect(() => undefined).finally(this.meet(peer));
  }

  /** A contact with nobody in particular: it casts the ballots that a parcel should carry. */
  async announce(): Promise<void> {
    const end = this.#loop.peers.beginPosting();
    // The first inspection may end a step that had already voted, so it takes two.
    await this.inspect(() => undefined)
      .then(() => this.inspect(() => undefined))
      .finally(end);
  }

  /** Resolves when this replica has done what it can with what it holds, and expects no more blocks soon. */
  async settle(): Promise<void> {
    const isNewsNear = await this.inspect(({ state }) => {
      const hasQuorum = isQuorumOf([this.self, ...this.contacts], state);
      return this.#loop.peers.isWaiting || (hasQuorum && !state.backlog.isEmpty);
    });
    if (!isNewsNear) return;
    const news = deferred();
    const stopObserving = this.observe({ onBlocks: () => news.resolve(), onEnd: news.reject });
    const cancelTimer = this.environment.after(lingerMs, news.resolve);
    await news.promise.finally(stopObserving).finally(cancelTimer);
  }

  /** Has a witness drop the blocks that `holdings` now shows it can do without. */
  async trimWitnessLog(): Promise<void> {
    if (this.isWitness() && !this.stall) await this.#loop.trimWitnessLog();
  }

  /** Brings `holdings` up to date for these members. */
  async inferHoldings(members: readonly FeedId[]): Promise<void> {
    const { holdings } = this.#loop;
    await this.inspect(async ({ rows }) => {
      for (const member of members) await holdings.load(member, rows);
    });
    for (const member of members) await holdings.infer(member);
  }

  /** Fetches, checks and installs a peer's snapshot. `onHead` is told what the peer holds. */
  takeSnapshot(
    offer: SnapshotOffer,
    source: PageSource,
    onHead?: (head: Position) => void,
  ): Promise<void> {
    return this.#snapshots.take(offer, source, onHead);
  }

  /** Keeps, for `status`, what a sync with the peer found amiss. With no error, it forgets that. */
  setAlarm(peer: FeedId, error: QuorateError | undefined): Promise<void> {
    return this.#loop.update((step) => setAlarm(step, peer, error));
  }

  /** Halts this replica, which a peer has told of its removal. */
  depart(farewell: Farewell): Promise<void> {
    return this.#loop.update((step) => depart(step, farewell));
  }

  /** Takes a space key that a member offers, if it is of the present era and better than the one held. */
  adoptKey(key: SpaceKey, from: FeedId): Promise<void> {
    return this.#loop.update((step) => adoptKey(key, from, step));
  }

  /** The key to seal a parcel with, and who may have it. Ask anew for each parcel, as a removal retires it. */
  sealingKey(): Promise<SpaceKey & { readonly recipients: readonly PublicKey[] }> {
    return this.#loop.update((step) => ({
      ...currentKey(step),
      recipients: keyHolders(step.ledger).map(({ publicKey }) => publicKey),
    }));
  }

  // Membership and maintenance. See invitations.ts, administration.ts and rejections.ts.

  /** Starts the space that `genesis` names. The replica must have been opened on an empty store. */
  found(genesis: Genesis): Promise<void> {
    return this.#loop.update(({ author }) => author.found(genesis));
  }

  issueInvitation(terms: InvitationTerms, expiresInMs: number): Promise<Uint8Array> {
    return this.#loop.update(issueInvitation(terms, expiresInMs, this.environment));
  }

  redeemInvitation(request: JoinRequest): Promise<void> {
    return this.#loop.update(redeemInvitation(request));
  }

  changeMembership(make: MakeChange): Promise<TrackedWrite> {
    return this.#loop.update(changeMembership(make));
  }

  upgrade(terms: UpgradeTerms): Promise<Upgrade> {
    return this.#loop.update(upgrade(terms));
  }

  lendSeat(name: string): Promise<void> {
    return this.#loop.update(lendSeat(name));
  }

  returnSeat(name: string): Promise<void> {
    return this.#loop.update(returnSeat(name));
  }

  /** Lists among this replica's rejected writes one that another space rejected. */
  keepRejection(write: RejectedWrite): Promise<void> {
    return this.#loop.update((step) => keepRejection(step, write));
  }

  /** Drops a write from the list of rejected ones. Gives false if it was not there. */
  dismissRejection(id: string): Promise<boolean> {
    return this.#loop.update((step) => dismissRejection(step, id));
  }

  /** Records transactions that were acknowledged in another history, without checking that they still hold. */
  async carryOver(transactions: readonly Transaction[]): Promise<void> {
    for (let start = 0; start < transactions.length; start += carriedPerStep)
      await this.#loop.update((step) => {
        for (const transaction of transactions.slice(start, start + carriedPerStep))
          step.carryOver(transaction);
      });
  }

  /** Drops every block that no open slot needs, and has the store free the space. */
  compact(): Promise<void> {
    return this.#loop.compact();
  }

  /** Finishes the work that is queued, then closes the store. */
  close(): Promise<void> {
    const { holdings } = this.#loop;
    // Losing this only makes a later bundle larger.
    if (!holdings.isEmpty && this.halt === undefined && this.log.heads.has(this.self))
      this.#loop.update(({ draft }) => holdings.save(draft)).catch(() => {});
    return this.#loop.close();
  }
}

/** It is made apart from `submit`, so that the closure holds nothing else while it waits in the queue. */
function submitting(
  submission: Submission,
  signal: AbortSignal | undefined,
  precondition: Precondition | undefined,
): Task<TrackedWrite> {
  return (step) => {
    throwIfAborted(signal, 'waiting to write');
    precondition?.(submission, step.ledger);
    return step.submit(submission);
  };
}
