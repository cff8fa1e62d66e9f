// Sorts out what an old store holds that a peer's does not. Any read of the old store may fail.
import { DamagedError } from '../../base/errors.ts';
import type { KeyRange, Row, RowSource } from '../../base/range.ts';
import { Block } from '../../consensus/block.ts';
import { compareStamps } from '../../consensus/cut.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { MembershipChange } from '../../consensus/records.ts';
import type { PendingTransaction } from '../../machine/pending.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { storedHash } from '../blocks.ts';
import { decodeContents } from '../contents.ts';
import { blockKey, feedKey, fromDisk, outcomesKey, readRow } from '../layout.ts';
import type { Ledger } from '../ledger.ts';
import { findTrace, type History, lastRun, traceOf } from '../lineage.ts';
import { decodeOutcomes } from '../outcome-rows.ts';
import { defaultRetention } from '../retention.ts';
import { decodeFeed, type FeedState } from '../rows.ts';

export interface Salvage {
  /** Blocks that the peer lacks and can take as they are, in causal order. */
  readonly sound: Block[];
  /** Transactions in, or built on, a branch that the peer does not have. It never will, so they can be submitted again. */
  readonly branched: Transaction[];
  /** Transactions that cannot be placed, but that another member may still deliver. */
  readonly doubtful: PendingTransaction[];
  readonly forkedFeeds: FeedId[];
  /** Changes of membership in the other branch. They are not repeated: only an admin could. */
  readonly undone: MembershipChange[];
  /** Feeds with writes that the peer lacks, and that were committed and compacted here: they exist only as data. */
  readonly stranded: FeedId[];
  /** The last block of each feed that both stores have the same. */
  readonly shared: Map<FeedId, number>;
}

/** Undefined in place of damage. */
export async function readable<T>(read: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof DamagedError) return undefined;
    throw error;
  }
}

/** The rows of a range, up to the first that cannot be read. */
export async function readableRows(rows: RowSource, range: KeyRange): Promise<Row[]> {
  const found: Row[] = [];
  const readWith = async (limit: number): Promise<void> => {
    for (let page: Row[] = [['', new Uint8Array()]]; page.length > 0; found.push(...page)) {
      const last = found.at(-1)?.[0];
      page = await rows.page(
        { gte: last === undefined ? range.gte : `${last}\x00`, lt: range.lt, reverse: false },
        limit,
      );
    }
  };
  // A page fails as a whole, so the rows before the bad one are taken singly.
  for (const limit of [1_024, 1]) await readable(() => readWith(limit));
  return found;
}

/** `theirs` is the peer's ledger, over `theirRows`. `feeds` are all that the old store may have. `mayWrite` is of the replica that would submit the other branch. */
export async function salvage(
  old: RowSource,
  feeds: Iterable<FeedId>,
  theirs: Ledger,
  theirRows: RowSource,
  mayWrite: boolean,
): Promise<Salvage> {
  const history = {
    rows: theirRows,
    decidedSlot: theirs.decidedSlot,
    receiptBlocks: defaultRetention.receiptBlocks,
  };
  const result: Salvage = {
    sound: [],
    branched: [],
    doubtful: [],
    forkedFeeds: [],
    undone: [],
    stranded: [],
    shared: new Map(),
  };
  const candidates: Block[] = [];
  /** The first block of each feed that belongs to the other branch, or rests on it. */
  const branchedFrom = new Map<FeedId, number>();
  const reached = new Map<FeedId, number>();
  for (const feed of feeds) {
    const their = theirs.feeds.get(feed);
    const our = await readable(() => readRow(old, feedKey(feed), decodeFeed));
    const { common, differsFrom } = our
      ? await compareFeeds(old, our, history, their)
      : { common: their.seq, differsFrom: undefined };
    if (differsFrom !== undefined) {
      branchedFrom.set(feed, differsFrom);
      result.forkedFeeds.push(feed);
    }
    const compacted = our && (await readable(() => lastRun(old, our, our.dropped)));
    // Its slot is left out: a block that the peer has, it will decide.
    const there = compacted && (await findTrace({ ...compacted, slot: undefined }, history, their));
    if (there === 'forked' || there === 'lacking') result.stranded.push(feed);
    result.shared.set(feed, common);
    reached.set(feed, their.seq);
    for (let seq = Math.max(common, our?.dropped ?? 0) + 1; ; seq++) {
      const block = await readable(() =>
        readRow(old, blockKey({ feed, seq }), (bytes) => fromDisk(() => new Block(bytes))),
      );
      if (block !== undefined) candidates.push(block);
      else if (seq > (our?.seq ?? 0)) break;
    }
  }

  for (const block of candidates.sort(compareStamps)) {
    const { feed, seq, follows, hash } = block;
    const isBranched = [block, ...follows].some(
      (place) => place.seq >= (branchedFrom.get(place.feed) ?? Number.POSITIVE_INFINITY),
    );
    const fits =
      seq === (reached.get(feed) ?? 0) + 1 &&
      follows.every((place) => place.seq <= (reached.get(place.feed) ?? 0));
    if (isBranched) branchedFrom.set(feed, Math.min(seq, branchedFrom.get(feed) ?? seq));
    if (fits && !isBranched) {
      result.sound.push(block);
      reached.set(feed, seq);
      continue;
    }
    const stored = await readable(() => readRow(old, outcomesKey(block), decodeOutcomes));
    for (const [index, write] of fromDisk(() => decodeContents(block)).writes.entries()) {
      if (stored?.outcomes[index]?.status === 'rejected') continue;
      if (write.kind !== 'transaction') {
        if (isBranched && write.kind !== 'barrier' && write.kind !== 'ready')
          result.undone.push(write);
        continue;
      }
      // A rejection for want of the right would use up the id, and stop anyone else from carrying it.
      const isAllowed = mayWrite && theirs.barToWrite(feed) === undefined;
      // Whichever replicas carry a write over give it the same id, so it applies once.
      if (isBranched && isAllowed)
        result.branched.push({
          ...write.transaction,
          id: write.transaction.id ?? `${write.id}.${hash.slice(0, 8)}`,
        });
      else result.doubtful.push(write);
    }
  }
  return result;
}

/** How far two copies of a feed are known to agree, and from where they are known not to. */
async function compareFeeds(
  old: RowSource,
  our: FeedState,
  history: History,
  their: FeedState,
): Promise<{ common: number; differsFrom: number | undefined }> {
  let differsFrom: number | undefined;
  for (let seq = Math.min(our.seq, their.seq); seq > 0; seq--) {
    const [ourHash, theirHash] = [
      await readable(() => storedHash(old, our, seq)),
      await storedHash(history.rows, their, seq),
    ];
    if (theirHash === undefined)
      return compareByOutcomes(old, our, seq, history, their, differsFrom);
    // Too old to compare. Unless there is a fork above, the two are taken to be the same.
    if (seq < our.dropped) return { common: seq, differsFrom };
    if (ourHash === theirHash) return { common: seq, differsFrom };
    if (ourHash !== undefined) differsFrom = seq;
  }
  return { common: 0, differsFrom };
}

/** Goes on downwards from `top`, where the peer has only the outcomes of its blocks left. */
async function compareByOutcomes(
  old: RowSource,
  our: FeedState,
  top: number,
  history: History,
  their: FeedState,
  known: number | undefined,
): Promise<{ common: number; differsFrom: number | undefined }> {
  let differsFrom = known;
  for (let seq = top; seq > our.dropped; seq--) {
    const block = await readable(() =>
      readRow(old, blockKey({ feed: our.feed, seq }), (bytes) => fromDisk(() => new Block(bytes))),
    );
    if (block === undefined || fromDisk(() => decodeContents(block)).writes.length === 0) continue;
    if ((await findTrace(traceOf(block), history, their)) !== 'forked') break;
    differsFrom = seq;
  }
  return { common: Math.min(top, (differsFrom ?? Number.POSITIVE_INFINITY) - 1), differsFrom };
}
