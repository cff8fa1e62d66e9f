import { assert } from '../base/assert.ts';
import type { ByteString } from '../base/bytes.ts';
import type { Signer } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { limits } from '../base/limits.ts';
import { inRange, type RowSource } from '../base/range.ts';
import type { Block } from '../consensus/block.ts';
import type { FeedId, WritePosition } from '../consensus/ids.ts';
import { castBallots, type Voter } from '../consensus/policy.ts';
import type { Software } from '../consensus/software.ts';
import type { StateKey } from '../machine/keys.ts';
import { carriedOver } from '../machine/mutations.ts';
import { type Submission, submissionOf } from '../machine/outline.ts';
import { PendingTransaction } from '../machine/pending.ts';
import { needsEdition, rejection } from '../machine/reasons.ts';
import type { Transaction } from '../machine/transaction.ts';
import { Author } from './author.ts';
import { backlogError } from './backlog.ts';
import { Committer } from './commit.ts';
import { type Contents, operationsIn } from './contents.ts';
import { depart } from './departure.ts';
import { Draft } from './draft.ts';
import { auxiliaryRows } from './layout.ts';
import type { Ledger } from './ledger.ts';
import type { HookContext } from './port.ts';
import { type Introduction, membershipChangesDue } from './presence.ts';
import type { Receipts } from './receipts.ts';
import type { Succession } from './recovery/succession.ts';
import type { TrackedWrite } from './tracked-write.ts';

interface StepParts {
  readonly store: RowSource;
  readonly signer: Signer;
  readonly environment: Environment;

  readonly succession?: Succession;
}

/** One turn of the replica's loop: everything that will share one flush. */
export class Step implements HookContext {
  readonly ledger: Ledger;
  readonly signer: Signer;
  readonly environment: Environment;
  readonly draft: Draft;
  readonly author: Author;
  readonly committer: Committer;
  /** The blocks appended, in causal order. */
  readonly blocks: Block[] = [];
  appendedOperations = 0;
  readonly #receipts: Receipts;
  readonly #introduction: Introduction | undefined;

  constructor(ledger: Ledger, receipts: Receipts, parts: StepParts) {
    const { store, signer, environment, succession } = parts;
    this.#introduction = succession && { publicKey: signer.publicKey, ...succession };
    this.ledger = ledger;
    this.signer = signer;
    this.environment = environment;
    this.#receipts = receipts;
    this.draft = new Draft(store);
    this.author = new Author(ledger, signer, (block, contents) => this.append(block, contents));
    this.committer = new Committer(ledger, this.draft);
  }

  get state(): Ledger {
    return this.ledger;
  }

  get rows(): RowSource {
    return this.draft;
  }

  get changedKeys(): Iterable<ByteString> {
    return this.draft.batch.keys();
  }

  get nextPosition(): WritePosition {
    return this.author.nextPlace;
  }

  async readTentative(key: StateKey): Promise<Uint8Array | undefined> {
    return this.ledger.tentative.read(key, this.draft);
  }

  async softwareOf(feed: FeedId): Promise<Software | undefined> {
    const { self, software, announcements } = this.ledger;
    return feed === self ? software : announcements.of(feed, this.draft);
  }

  setRow(key: ByteString, value: Uint8Array | null): void {
    const isAuxiliary = auxiliaryRows.some((range) => inRange(key, range));
    assert(isAuxiliary, "only the replica writes the replica's own rows");
    this.draft.set(key, value);
  }

  writeBarrier(): WritePosition {
    return this.author.write({ kind: 'barrier' }, { kind: 'barrier' });
  }

  track(position: WritePosition): TrackedWrite {
    return this.#receipts.followOwn(position);
  }

  closeBlock(): void {
    this.author.closeBlock();
  }

  append(block: Block, contents: Contents): void {
    this.ledger.append(block, contents, this.draft);
    this.blocks.push(block);
    for (const write of contents.writes) this.appendedOperations += operationsIn(write);
  }

  submit(submission: Submission): TrackedWrite | Promise<TrackedWrite> {
    const { ledger } = this;
    const pending = this.#placed(submission);
    if (!submission.isBlind || !ledger.tentative.cannotFail(pending, this.draft))
      return this.#submitIfItHolds(pending, submission);
    ledger.throwIfHalted();
    ledger.tentative.insert(pending);
    return this.#record(pending, submission);
  }

  /** Records a transaction that was acknowledged in another history. If it fails in this one, it is rejected in its turn. */
  carryOver(transaction: Transaction): void {
    this.record(carriedOver(transaction));
  }

  record(transaction: Transaction): void {
    const submission = submissionOf(transaction);
    const pending = this.#placed(submission);
    this.ledger.tentative.insert(pending);
    this.author.write({ kind: 'transaction', bytes: submission.bytes }, pending);
  }

  recordFor(submission: Submission): TrackedWrite {
    this.ledger.throwIfHalted();
    const pending = this.#placed(submission);
    this.ledger.tentative.insert(pending);
    return this.#record(pending, submission);
  }

  async find(id: string): Promise<TrackedWrite | undefined> {
    await this.ledger.tentative.settle(this.draft);
    return this.#receipts.find(id, this.ledger, this.draft);
  }

  /** Votes and commits until neither has more to do. False if decided writes are left to run. */
  async elect(voter: Voter): Promise<boolean> {
    const { ledger, author } = this;
    author.closeBlock();
    while (await this.committer.advance()) {
      const departure = ledger.membership.departureOf(ledger.self);
      if (departure !== undefined)
        await depart(this, { reason: departure.reason, applied: 0, outcomes: [] });
      if (ledger.halt !== undefined) return true;
      for (const change of membershipChangesDue(ledger, voter.contacts, this.#introduction))
        author.write(change, change);
      author.closeBlock();
      const ballots = castBallots(ledger, voter);
      if (ballots.length === 0) {
        if (ledger.announcements.mayBeDue(voter.contacts.size > 0 || voter.isPosting))
          await this.#announce();
        return true;
      }
      author.cast(ballots);
    }
    return false;
  }

  async #announce(): Promise<void> {
    const { announcements, software, membership, feeds, self } = this.ledger;
    // A joiner's first block must say that it is ready, and will announce it.
    if (feeds.get(self).seq === 0) return;
    const due = await announcements.due(software, membership, this.draft);
    if (due !== undefined) this.author.announce(due);
  }

  async #submitIfItHolds(
    pending: PendingTransaction,
    submission: Submission,
  ): Promise<TrackedWrite> {
    const earlier = submission.id === undefined ? undefined : await this.find(submission.id);
    if (earlier !== undefined) return earlier;
    this.ledger.throwIfHalted();

    // What a write's values take is known only once it has run, so those queued with it are checked here.
    if (this.ledger.pendingBytes > limits.maxPendingBytes) throw backlogError();
    const outcome = await this.ledger.tentative.append(pending, this.draft);
    if (outcome.status === 'rejected') throw rejection(outcome.reason);
    return this.#record(pending, submission);
  }

  /** A feed cannot take a block back, and one that the others cannot read would cut this replica off. */
  #placed(submission: Submission): PendingTransaction {
    if (submission.edition > this.ledger.edition) throw rejection(needsEdition(submission.edition));
    return new PendingTransaction(submission, this.author.nextPlace, submission.bytes);
  }

  #record(pending: PendingTransaction, { bytes }: Submission): TrackedWrite {
    this.author.write({ kind: 'transaction', bytes }, pending);
    return this.#receipts.followOwn(pending);
  }
}
