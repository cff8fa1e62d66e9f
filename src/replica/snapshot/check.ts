import type { Verifier } from '../../base/crypto.ts';
import { DamagedError, ProtocolError } from '../../base/errors.ts';
import { pagesOf, type RowSource } from '../../base/range.ts';
import { Block } from '../../protocol/block.ts';
import type { FeedId, SpaceId } from '../../protocol/ids.ts';
import { storedHash } from '../blocks.ts';
import { forkError } from '../inbox.ts';
import { allFeeds, allRows, blockKey, fromDisk } from '../layout.ts';
import { Ledger } from '../ledger.ts';
import { decodeFeed, type FeedState } from '../rows.ts';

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

/** Throws unless a staged snapshot can be loaded, and its blocks are their authors'. */
export async function checkSnapshot(
  staged: RowSource,
  space: SpaceId,
  self: FeedId,
): Promise<Ledger> {
  try {
    const ledger = await Ledger.load(staged, space, self);
    for (const state of ledger.feeds.all) {
      const flaw = await flawInFeed(
        staged,
        state,
        state.live,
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

/** Throws if the snapshot and this replica have two versions of a feed, as far as the blocks left can show. */
export async function checkForForks(
  staged: RowSource,
  theirs: Ledger,
  own: RowSource,
): Promise<void> {
  const ours = new Map(
    (await allRows(own, allFeeds, decodeFeed)).map((state) => [state.feed, state]),
  );
  for (const their of theirs.feeds.all) {
    const our = ours.get(their.feed);
    const seq = Math.min(their.seq, our?.seq ?? 0);
    const hashes = our
      ? [await storedHash(own, our, seq), await storedHash(staged, their, seq)]
      : [];
    const differs = hashes.every((hash) => hash !== undefined) && hashes[0] !== hashes[1];
    if (differs || (their.feed === theirs.self && their.seq > seq))
      throw forkError(their.feed, theirs.nameOf(their.feed), Math.max(1, seq));
  }
}
