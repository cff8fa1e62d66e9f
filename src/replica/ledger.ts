import type { Hash } from '../base/crypto.ts';
import { sha256 } from '../base/crypto.ts';
import { type CannotRunError, damaged, errorFromCode } from '../base/errors.ts';
import type { RowSource } from '../base/range.ts';
import type { Reason } from '../base/reason.ts';
import { textReason } from '../base/reason.ts';
import type { Block } from '../consensus/block.ts';
import type { Cut, Head } from '../consensus/cut.ts';
import { BallotBox } from '../consensus/election.ts';
import { type CutId, type FeedId, feedIdOf, type SpaceId } from '../consensus/ids.ts';
import { Loans } from '../consensus/loans.ts';
import { Membership } from '../consensus/membership.ts';
import type { QuorumSystem } from '../consensus/quorum/quorum-system.ts';
import type { Admit, Genesis, Role, Rule } from '../consensus/records.ts';
import { Roster } from '../consensus/roster.ts';
import type { Software } from '../consensus/software.ts';
import { newerEditionError, thisSoftware } from '../consensus/software.ts';
import type { Catalog } from '../machine/catalog.ts';
import { emptyDigests } from '../machine/digest.ts';
import { execute } from '../machine/execute.ts';
import type { Context } from '../machine/feature.ts';
import { decodeCatalog } from '../machine/feature-tables.ts';
import {
  type SandboxSource,
  systemSandbox,
} from '../machine/features/procedures/sandbox/sandbox.ts';
import { catalogKey } from '../machine/keys.ts';
import type { MachineParts } from '../machine/state-machine.ts';
import { StateMachine } from '../machine/state-machine.ts';
import { TentativeState } from '../machine/tentative.ts';
import { Announcements } from './announcements.ts';
import { Backlog } from './backlog.ts';
import { readBlocks } from './blocks.ts';
import { type Contents, checkEdition, decodeContents } from './contents.ts';
import type { Draft } from './draft.ts';
import { Feeds } from './feeds.ts';
import {
  admissionKey,
  allAdmissions,
  allFeeds,
  allRows,
  blockKey,
  decodeRow,
  fromDisk,
  heldEditionKey,
  loansKey,
  localKey,
  membersKey,
  readRow,
  spaceKeyKey,
  summaryKey,
} from './layout.ts';
import {
  decodeAdmission,
  decodeLoans,
  decodeMembers,
  encodeAdmission,
  encodeLoans,
  encodeMembers,
} from './member-rows.ts';
import type { ReplicaState } from './port.ts';
import type { Retention } from './retention.ts';
import { defaultRetention } from './retention.ts';
import {
  blankLocal,
  decodeFeed,
  decodeLocal,
  decodeSummary,
  encodeLocal,
  encodeSummary,
  type FeedState,
  type Halt,
  type Local,
  type Summary,
} from './rows.ts';
import { readSpaceKey, type SpaceKey } from './space-key-codec.ts';

export interface LoadOptions {
  readonly halt?: Halt;
  readonly isWitness?: boolean;
  readonly sandbox?: SandboxSource;
  readonly retention?: Retention;
  readonly software?: Software;
  readonly execute?: MachineParts['execute'];
}

/**
 * What a replica knows, in memory. Only the replica's loop touches it, and during a step it runs
 * ahead of the disk. All of it can be rebuilt from the store.
 */
export class Ledger implements ReplicaState {
  readonly space: SpaceId;
  readonly self: FeedId;
  readonly local: Local;
  readonly feeds: Feeds;
  readonly roster: Roster;
  readonly machine: StateMachine;
  readonly announcements: Announcements;
  readonly loans: Loans = new Loans();
  readonly backlog: Backlog = new Backlog();
  readonly ballots: BallotBox = new BallotBox();
  readonly tentative: TentativeState;

  /** Why the next slot, which is decided, has not been run. */
  obstacle: CannotRunError | undefined;
  spaceKey: SpaceKey | undefined;
  rule: Rule;
  decidedSlot: number;
  decidedCut: CutId;

  /** The last slot that has run a transaction since this was loaded. */
  busySlot = 0;
  /** It runs no transaction, and so has no data. Once set, only a repair clears it: see witness-store.ts. */
  isWitness = false;
  /** Known from outside the store, and not kept in it. */
  #givenHalt: Halt | undefined;
  #membersHash: Hash | undefined;
  #heldEdition = 1;

  private constructor(
    {
      summary,
      membership,
      catalog,
    }: { summary: Summary; membership: Membership; catalog: Catalog },
    local: Local,
    feeds: readonly FeedState[],
    parts: MachineParts,
    { supersededBytes }: Retention,
  ) {
    this.space = summary.space;
    this.self = local.self;
    this.local = local;
    this.rule = summary.rule;
    this.decidedSlot = summary.decidedSlot;
    this.decidedCut = summary.decidedCut;
    this.machine = new StateMachine({ summary, membership, catalog }, parts, (feed) =>
      this.roster.get(feed),
    );
    this.feeds = new Feeds(summary.space, feeds);
    this.tentative = new TentativeState(
      {
        contextOf: (feed) => this.#tentativeContextOf(feed),
        pendingTransactions: () => (this.isWitness ? [] : this.backlog.transactions()),
      },
      supersededBytes,
    );
    this.announcements = new Announcements(local.self, this.feeds);
    this.roster = new Roster(summary.space);
  }

  /** An empty store gives a ledger that holds nothing yet. */
  static async load(
    store: RowSource,
    space: SpaceId,
    self: FeedId,
    options: LoadOptions = {},
  ): Promise<Ledger> {
    const { halt, isWitness, software = thisSoftware, retention = defaultRetention } = options;
    const summary = (await readRow(store, summaryKey, decodeSummary)) ?? blankSummary(space);
    if (summary.agreedEdition > software.edition)
      throw newerEditionError(summary.agreedEdition, software);
    const local = (await readRow(store, localKey, decodeLocal)) ?? blankLocal(self);
    if (summary.space !== space || local.self !== self) {
      throw damaged("It belongs to another replica than the directory's key does.");
    }
    const feeds = await allRows(store, allFeeds, decodeFeed);
    const catalogRow = await store.get(catalogKey);
    const catalog = fromDisk(() => decodeCatalog(catalogRow));
    const membership = new Membership({
      ...(await readRow(store, membersKey, decodeMembers)),
      edition: summary.agreedEdition,
    });
    const parts = {
      software,
      execute: options.execute ?? execute,
      sandbox: options.sandbox ?? systemSandbox,
      keptIds: retention.ids,
    };
    const ledger = new Ledger({ summary, membership, catalog }, local, feeds, parts, retention);
    ledger.#givenHalt = halt;
    ledger.#heldEdition = (await store.get(heldEditionKey))?.[0] ?? 1;
    ledger.spaceKey = await readRow(store, spaceKeyKey, (bytes) =>
      decodeRow(bytes, 'key row', readSpaceKey),
    );

    for (const loan of (await readRow(store, loansKey, decodeLoans)) ?? [])
      ledger.loans.merge(loan);
    for (const admission of await allRows(store, allAdmissions, decodeAdmission))
      ledger.roster.add(admission);
    // A restored replica is admitted only by its own first block.
    const admission = [self, local.formerSelves.at(-1)]
      .map((feed) => feed && ledger.roster.get(feed))
      .find(Boolean);
    ledger.isWitness =
      isWitness ??
      (admission !== undefined &&
        (admission.role === 'witness' || ledger.roleOf(admission.feed) === 'witness'));

    const live = feeds.map(({ feed, live, seq }) => ({ feed, after: live - 1, through: seq }));
    for await (const block of readBlocks(store, live)) {
      const { writes, ballots } = fromDisk(() => decodeContents(block));
      checkEdition({ writes, ballots }, software);
      const hasRun = block.seq <= ledger.feeds.get(block.feed).applied;
      ledger.#hold(block, { writes: hasRun ? [] : writes, ballots });
    }
    return ledger;
  }

  get membership(): Membership {
    return this.machine.membership;
  }

  get catalog(): Catalog {
    return this.machine.catalog;
  }

  get software(): Software {
    return this.machine.parts.software;
  }

  get edition(): number {
    return this.machine.edition;
  }

  get requiredEdition(): number {
    return Math.max(this.#heldEdition, this.membership.edition);
  }

  /** What two replicas compare between slots. A witness has none. */
  get stateDigest(): Hash | undefined {
    if (this.isWitness) return undefined;
    return this.machine.stateDigest(() => {
      this.#membersHash ??= sha256(encodeMembers(this.membership));
      return this.#membersHash;
    });
  }

  /** What the undecided writes take in memory: their blocks, and the values that follow from them. */
  get pendingBytes(): number {
    return this.backlog.bytes + this.tentative.heldBytes;
  }

  get quorums(): QuorumSystem {
    return this.membership.quorums;
  }

  get summary(): Summary {
    const { space, rule, decidedSlot, decidedCut } = this;
    return { space, rule, decidedSlot, decidedCut, ...this.machine.summary };
  }

  get halt(): Halt | undefined {
    return this.#givenHalt ?? this.local.halt;
  }

  throwIfHalted(): void {
    if (this.halt !== undefined) throw errorFromCode(this.halt.code, this.halt.message);
  }

  headsBeyond(expected: readonly Cut[]): Head[] {
    return this.backlog.headsBeyond(expected);
  }

  changesMembership(cut: Cut): boolean {
    return this.backlog.changesMembership(cut);
  }

  /**
   * A seat comes home when its holder is removed. The holder cast no ballot past the slot that
   * removed it, as nobody looks past a change of membership.
   */
  holderOf(seat: FeedId): FeedId {
    const loan = this.loans.of(seat);
    return loan === undefined || loan.isReturned || this.membership.departureOf(loan.holder)
      ? seat
      : loan.holder;
  }

  heardAt(seat: FeedId): number {
    return Math.max(this.feeds.get(seat).heardAt, this.feeds.get(this.holderOf(seat)).heardAt);
  }

  /** The committed role. Until there is one, that of the first admission held here. */
  roleOf(feed: FeedId): Role | undefined {
    return (this.membership.get(feed) ?? this.roster.get(feed))?.role;
  }

  /** Why this member's transactions are rejected, if they are. */
  barToWrite(feed: FeedId): Reason | undefined {
    return this.machine.barToWrite(feed);
  }

  isOwn(feed: FeedId): boolean {
    return feed === this.self || this.local.formerSelves.includes(feed);
  }

  nameOf(feed: FeedId): string {
    const { membership, roster } = this;
    return (
      (membership.get(feed) ?? membership.departureOf(feed) ?? roster.get(feed))?.name ??
      `member ${feed}`
    );
  }

  /** Adds the next block of a feed. It has been checked, or was made here. */
  append(block: Block, contents: Contents, draft: Draft): void {
    draft.set(blockKey(block), block.bytes);
    this.feeds.extend(block);
    this.announcements.note(block);
    this.local.loggedBytes += block.bytes.length;
    if (contents.genesis) {
      this.rule = contents.genesis.rule;
      this.machine.found(contents.genesis);
      this.saveMembership(draft);
      this.#enrol(contents.genesis, draft);
    }
    for (const write of contents.writes) if (write.kind === 'admit') this.#enrol(write, draft);
    if (contents.loan) {
      this.loans.merge(contents.loan);
      draft.set(loansKey, encodeLoans(this.loans.all));
    }
    this.#hold(block, contents);
    const slot = contents.ballots.reduce((last, ballot) => Math.max(last, ballot.slot), 0);
    this.feeds.hear(block.feed, slot);
  }

  saveMembership(draft: Draft): void {
    draft.set(membersKey, encodeMembers(this.membership));
    this.#membersHash = undefined;
    this.isWitness ||= this.roleOf(this.self) === 'witness';
  }

  saveLocal(draft: Draft): void {
    draft.set(localKey, encodeLocal(this.local));
  }

  /** Adds this replica's position to a draft that changes anything, so that both land together. */
  save(draft: Draft): void {
    this.feeds.save(draft, this.backlog);
    if (draft.batch.size === 0) return;
    draft.set(summaryKey, encodeSummary(this.summary));
    if (this.#heldEdition > this.membership.edition)
      draft.set(heldEditionKey, Uint8Array.of(this.#heldEdition));
    this.saveLocal(draft);
  }

  /** One that was told of its removal has not committed it, but knows where it leads. */
  #tentativeContextOf(feed: FeedId): Context {
    const context = this.machine.contextOf(feed);
    const { halt } = this.local;
    if (feed !== this.self || halt?.code !== 'REMOVED') return context;
    const origin = { ...context.origin, bar: textReason(halt.message), roleOf: () => undefined };
    return { ...context, origin };
  }

  #enrol(record: Genesis | Admit, draft: Draft): void {
    const { publicKey, name, weight } = record;
    const feed = feedIdOf(publicKey);
    if (this.roster.get(feed) !== undefined) return;
    const admit = record.kind === 'admit' ? record : undefined;
    // Copied, so that the roster does not keep a whole frame alive.
    const voucher = admit && {
      publicKey,
      inviter: admit.inviter,
      signature: Uint8Array.from(admit.voucher),
    };
    const role = feed === this.self && this.isWitness ? 'witness' : (admit?.role ?? 'admin');
    const admission = { feed, publicKey, name, weight, role, voucher };
    this.roster.add(admission);
    if (feed === this.self) this.isWitness = admission.role === 'witness';
    draft.set(admissionKey(feed), encodeAdmission(admission));
  }

  #hold(block: Block, { writes, ballots }: Contents): void {
    if (writes.length > 0) this.backlog.add(block, writes);
    for (const write of writes)
      if (write.kind === 'edition') this.#heldEdition = Math.max(this.#heldEdition, write.edition);
    if (!this.isWitness)
      for (const write of writes) if (write.kind === 'transaction') this.tentative.insert(write);
    let lastSlot = 0;
    for (const ballot of ballots) {
      if (ballot.slot <= this.decidedSlot) continue;
      this.ballots.record(ballot);
      lastSlot = Math.max(lastSlot, ballot.slot);
    }
    // Mutant forgotten-ballots: skip
    if (lastSlot > 0) this.feeds.keepLive(block, lastSlot);
  }
}

function blankSummary(space: SpaceId): Summary {
  const decidedCut = space as string as CutId;
  return {
    space,
    rule: 'resilient',
    decidedSlot: 0,
    decidedCut,
    ...emptyDigests,
    ids: 0,
    edition: 1,
    agreedEdition: 1,
  };
}
