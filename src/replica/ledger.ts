import type { RowSource } from '../base/range.ts';
import type { Block } from '../protocol/block.ts';
import type { Cut, Head } from '../protocol/cut.ts';
import { BallotBox } from '../protocol/election.ts';
import { type CutId, type FeedId, feedIdOf, type SpaceId } from '../protocol/ids.ts';
import { Membership } from '../protocol/membership.ts';
import type { Situation } from '../protocol/policy.ts';
import type { Admit, Genesis, Rule } from '../protocol/records.ts';
import { Roster } from '../protocol/roster.ts';
import type { QuorumSystem } from '../quorum/quorum-system.ts';
import { DataDigest, emptyDigest } from '../state/digest.ts';
import { TentativeState } from '../state/tentative.ts';
import { Backlog } from './backlog.ts';
import { BlockLog } from './block-log.ts';
import { type Contents, decodeContents } from './contents.ts';
import type { Draft } from './draft.ts';
import { Feeds } from './feeds.ts';
import {
  admissionKey,
  allAdmissions,
  allFeeds,
  blockKey,
  damaged,
  fromDisk,
  membersKey,
  rowsIn,
  summaryKey,
} from './layout.ts';
import {
  decodeAdmission,
  decodeFeed,
  decodeMembers,
  decodeSummary,
  encodeAdmission,
  encodeMembers,
  encodeSummary,
  type FeedState,
  type Summary,
} from './rows.ts';

/**
 * What a replica knows, in memory. Only the replica's loop touches it, and during a step it runs
 * ahead of the disk. All of it can be rebuilt from the store.
 */
export class Ledger implements Situation {
  readonly space: SpaceId;
  readonly self: FeedId;
  readonly feeds: Feeds;
  readonly roster: Roster;
  readonly data: DataDigest;
  readonly backlog: Backlog = new Backlog();
  readonly ballots: BallotBox = new BallotBox();
  readonly tentative: TentativeState = new TentativeState();
  /** Until the genesis block arrives, a joiner knows no members, and no rule applies. */
  membership: Membership = new Membership([]);
  rule: Rule;
  decidedSlot: number;
  decidedCut: CutId;
  /** How many of this replica's rejected writes have not been dismissed. */
  rejections: number;

  private constructor(summary: Summary, feeds: readonly FeedState[]) {
    this.space = summary.space;
    this.self = summary.self;
    this.rule = summary.rule;
    this.decidedSlot = summary.decidedSlot;
    this.decidedCut = summary.decidedCut;
    this.rejections = summary.rejections;
    this.data = new DataDigest(summary.digest, summary.keys);
    this.feeds = new Feeds(summary.space, feeds);
    this.roster = new Roster(summary.space);
  }

  /** An empty store gives a ledger that holds nothing yet. */
  static async load(store: RowSource, space: SpaceId, self: FeedId): Promise<Ledger> {
    const stored = await store.get(summaryKey);
    const summary = stored ? decodeSummary(stored) : blankSummary(space, self);
    if (summary.space !== space || summary.self !== self) {
      throw damaged("It belongs to another replica than the directory's key does.");
    }
    const feeds: FeedState[] = [];
    for await (const feed of rowsIn(store, allFeeds, decodeFeed)) feeds.push(feed);
    const ledger = new Ledger(summary, feeds);
    const members = await store.get(membersKey);
    if (members) ledger.membership = new Membership(decodeMembers(members));
    for await (const admission of rowsIn(store, allAdmissions, decodeAdmission))
      ledger.roster.add(admission);

    const live = feeds.map(({ feed, live, seq }) => ({ feed, after: live - 1, through: seq }));
    for await (const block of new BlockLog(store, feeds).read(live)) {
      const { writes, ballots } = fromDisk(() => decodeContents(block));
      const hasRun = block.seq <= ledger.feeds.get(block.feed).applied;
      ledger.#hold(block, { writes: hasRun ? [] : writes, ballots });
    }
    return ledger;
  }

  get quorums(): QuorumSystem {
    return this.membership.quorums;
  }

  headsBeyond(expected: readonly Cut[]): Head[] {
    return this.backlog.headsBeyond(expected);
  }

  changesMembership(cut: Cut): boolean {
    return this.backlog.changesMembership(cut);
  }

  nameOf(feed: FeedId): string {
    return (this.membership.get(feed) ?? this.roster.get(feed))?.name ?? `member ${feed}`;
  }

  /** Adds the next block of a feed. It has been checked, or was made here. */
  append(block: Block, contents: Contents, draft: Draft): void {
    draft.set(blockKey(block), block.bytes);
    this.feeds.extend(block);
    if (contents.genesis) {
      this.rule = contents.genesis.rule;
      this.membership = Membership.founded(contents.genesis);
      this.saveMembership(draft);
      this.#enrol(contents.genesis, block.feed, draft);
    }
    for (const write of contents.writes)
      if (write.kind === 'admit') this.#enrol(write, block.feed, draft);
    this.#hold(block, contents);
  }

  saveMembership(draft: Draft): void {
    draft.set(membersKey, encodeMembers(this.membership.members));
  }

  /** Adds this replica's position to a draft that changes anything, so that both land together. */
  save(draft: Draft): void {
    this.feeds.save(draft, this.backlog);
    if (draft.batch.size === 0) return;
    const { space, self, rule, decidedSlot, decidedCut, rejections, data } = this;
    draft.set(
      summaryKey,
      encodeSummary({
        space,
        self,
        rule,
        decidedSlot,
        decidedCut,
        rejections,
        digest: data.digest,
        keys: data.keys,
      }),
    );
  }

  #enrol(record: Genesis | Admit, inviter: FeedId, draft: Draft): void {
    const { publicKey, name, weight } = record;
    const feed = feedIdOf(publicKey);
    if (this.roster.get(feed) !== undefined) return;
    // Copied, so that the roster does not keep a whole frame alive.
    const voucher =
      record.kind === 'admit'
        ? { publicKey, inviter, signature: Uint8Array.from(record.voucher) }
        : undefined;
    const admission = { feed, publicKey, name, weight, voucher };
    this.roster.add(admission);
    draft.set(admissionKey(feed), encodeAdmission(admission));
  }

  #hold(block: Block, { writes, ballots }: Contents): void {
    if (writes.length > 0) this.backlog.add(block, writes);
    for (const write of writes) if (write.kind === 'transaction') this.tentative.insert(write);
    let lastSlot = 0;
    for (const ballot of ballots) {
      this.ballots.noteActivity(ballot);
      if (ballot.slot <= this.decidedSlot) continue;
      this.ballots.record(ballot);
      lastSlot = Math.max(lastSlot, ballot.slot);
    }
    if (lastSlot > 0) this.feeds.keepLive(block, lastSlot);
  }
}

function blankSummary(space: SpaceId, self: FeedId): Summary {
  const decidedCut = space as string as CutId;
  return {
    space,
    self,
    rule: 'resilient',
    decidedSlot: 0,
    decidedCut,
    digest: emptyDigest,
    keys: 0,
    rejections: 0,
  };
}
