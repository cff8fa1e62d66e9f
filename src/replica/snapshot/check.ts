import type { Verifier } from '../../base/crypto.ts';
import { DamagedError, type ForkError, ProtocolError } from '../../base/errors.ts';
import { pagesOf, type RowSource } from '../../base/range.ts';
import { Block } from '../../consensus/block.ts';
import type { FeedId, SpaceId } from '../../consensus/ids.ts';
import { type Software, thisSoftware } from '../../consensus/software.ts';
import { storedHash } from '../blocks.ts';
import { Feeds } from '../feeds.ts';
import { forkError, splitDecisionError } from '../inbox.ts';
import { allFeeds, allRows, blockKey, fromDisk, readRow, seqOfKey, summaryKey } from '../layout.ts';
import { Ledger } from '../ledger.ts';
import { findTrace, lastPending, lastRun } from '../lineage.ts';
import type { Retention } from '../retention.ts';
import { decodeFeed, decodeSummary, type FeedState } from '../rows.ts';

/** What is wrong with a feed's blocks from number `first` on, if anything: a gap, a link or the signature. */
export async function flawInFeed(
  rows: RowSource,
  { feed, seq, hash }: FeedState,
  first: number,
  author: Verifier | undefined,
): Promise<string | undefined> {
  let last: Block | undefined;
  const scan = {
    gte: blockKey({ feed, seq: first }),
    lt: blockKey({ feed, seq: seq + 1 }),
    reverse: false,
  };
  for await (const page of pagesOf(rows, scan)) {
    for (const [, bytes] of page) {
      const block = fromDisk(() => new Block(bytes));
      const expected = (last?.seq ?? first - 1) + 1;
      if (block.feed !== feed || block.seq !== expected) return `block ${expected} is missing`;
      if (last !== undefined && block.previous !== last.hash)
        return `block ${expected} does not follow the one before`;
      last = block;
    }
  }
  if (last === undefined) return first > seq ? undefined : `block ${first} is missing`;
  if (last.hash !== hash) return `block ${seq} is missing, or is not the one recorded`;
  return author !== undefined && last.isSignedBy(author)
    ? undefined
    : `block ${seq} has a wrong signature`;
}

/** A snapshot may bring spent blocks too. */
export async function firstStaged(staged: RowSource, { feed, live }: FeedState): Promise<number> {
  const spent = { gte: blockKey({ feed, seq: 1 }), lt: blockKey({ feed, seq: live }) };
  const [row] = await staged.page({ ...spent, reverse: false }, 1);
  return row ? seqOfKey(row[0]) : live;
}

/** Throws unless a staged snapshot can be loaded, and its blocks are their authors'. */
export async function checkSnapshot(
  staged: RowSource,
  space: SpaceId,
  self: FeedId,
  software: Software = thisSoftware,
): Promise<Ledger> {
  try {
    const ledger = await Ledger.load(staged, space, self, { software });
    for (const state of ledger.feeds.all) {
      const flaw = await flawInFeed(
        staged,
        state,
        await firstStaged(staged, state),
        ledger.roster.verifierOf(state.feed),
      );
      if (flaw !== undefined)
        throw new ProtocolError(
          `Malformed snapshot: in the feed of ${ledger.nameOf(state.feed)}, ${flaw}.`,
        );
    }
    return ledger;
  } catch (error) {
    // It was whole when it was stored a moment ago, so this is the peer's doing.
    throw error instanceof DamagedError
      ? new ProtocolError(
          "The peer's snapshot cannot be read, and was not used. Run `quorate verify` there.",
          { cause: error },
        )
      : error;
  }
}

/** Throws unless the snapshot and this replica have one history, as far back as either can show. */
export async function checkForForks(
  staged: RowSource,
  theirs: Ledger,
  own: RowSource,
  { receiptBlocks }: Retention,
): Promise<void> {
  const ourFeeds = new Feeds(theirs.space, await allRows(own, allFeeds, decodeFeed));
  const ourSlot = (await readRow(own, summaryKey, decodeSummary))?.decidedSlot ?? 0;
  const ours = { feeds: ourFeeds, history: { rows: own, decidedSlot: ourSlot, receiptBlocks } };
  const peers = {
    feeds: theirs.feeds,
    history: { rows: staged, decidedSlot: theirs.decidedSlot, receiptBlocks },
  };
  const fork = (feed: FeedId, seq: number): ForkError =>
    forkError(feed, theirs.nameOf(feed), Math.max(1, seq));

  for (const their of theirs.feeds.all) {
    const our = ourFeeds.get(their.feed);
    const seq = Math.min(their.seq, our.seq);
    const hashes = [await storedHash(own, our, seq), await storedHash(staged, their, seq)];
    const differs = hashes.every((hash) => hash !== undefined) && hashes[0] !== hashes[1];
    if (differs || (their.feed === theirs.self && their.seq > seq)) throw fork(their.feed, seq);
  }
  let divergedAt: number | undefined;
  for (const [one, other] of [
    [ours, peers],
    [peers, ours],
  ] as const) {
    for (const state of one.feeds.all) {
      const otherState = other.feeds.get(state.feed);
      const { rows } = one.history;
      const traces = [
        await lastRun(rows, state, state.seq),
        await lastRun(rows, state, otherState.seq),
        await lastPending(rows, state, otherState.seq),
      ];
      for (const trace of traces) {
        const found = trace && (await findTrace(trace, other.history, otherState));
        if (trace && found === 'forked') throw fork(trace.feed, trace.seq);
        if (found === 'diverged') divergedAt = trace?.slot;
      }
    }
  }
  if (divergedAt !== undefined) throw splitDecisionError('This replica and the peer', divergedAt);
}
