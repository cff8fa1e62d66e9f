// Tells whether two stores have one history, even where the blocks are gone: the row of a block's
// outcomes keeps the start of its hash and its slot, and outlives it by far.
import type { RowSource } from '../base/range.ts';
import { pagesOf } from '../base/range.ts';
import { Block, prefixOf } from '../consensus/block.ts';
import type { Position } from '../consensus/ids.ts';
import { storedHash } from './blocks.ts';
import { decodeContents } from './contents.ts';
import { blockKey, fromDisk, outcomesKey, readRow, seqOfKey } from './layout.ts';
import { decodeOutcomes } from './outcome-rows.ts';
import type { FeedState } from './rows.ts';

/** A block with writes. `slot` is set once it has run. */
export interface Trace extends Position {
  readonly hashPrefix: string;
  readonly slot?: number;
}

export interface History {
  readonly rows: RowSource;
  readonly decidedSlot: number;
  readonly receiptBlocks: number;
}

/**
 * What a history has at a block's place. `forked`: another block. `diverged`: it has decided that
 * slot without the block. `lacking`: nothing yet. `forgotten`: it is too long ago to say.
 */
export async function findTrace(
  trace: Trace,
  { rows, decidedSlot, receiptBlocks }: History,
  state: FeedState,
): Promise<'same' | 'forked' | 'diverged' | 'lacking' | 'forgotten'> {
  const isOverdue = trace.slot !== undefined && trace.slot <= decidedSlot;
  if (trace.seq > state.seq) return isOverdue ? 'diverged' : 'lacking';
  const ran = await readRow(rows, outcomesKey(trace), decodeOutcomes);
  if (ran !== undefined && ran.hashPrefix !== trace.hashPrefix) return 'forked';
  if (ran !== undefined) return (trace.slot ?? ran.slot) === ran.slot ? 'same' : 'diverged';
  // From the head, not from what was dropped here: the outcomes may be a peer's, which had dropped more.
  if (trace.seq <= state.seq - receiptBlocks) return 'forgotten';
  if (!(await storedHash(rows, state, trace.seq))?.startsWith(trace.hashPrefix)) return 'forked';
  return isOverdue ? 'diverged' : 'same';
}

/** The last block of a feed, up to `through`, that has run. Its hash covers all before it. */
export async function lastRun(
  rows: RowSource,
  { feed }: FeedState,
  through: number,
): Promise<Trace | undefined> {
  const scan = {
    gte: outcomesKey({ feed, seq: 0 }),
    lt: outcomesKey({ feed, seq: through + 1 }),
    reverse: true,
  };
  const [row] = await rows.page(scan, 1);
  if (row === undefined) return undefined;
  const { slot, hashPrefix } = decodeOutcomes(row[1]);
  return { feed, seq: seqOfKey(row[0]), slot, hashPrefix };
}

/** The last block of a feed, up to `through`, whose writes are pending. */
export async function lastPending(
  rows: RowSource,
  { feed, applied }: FeedState,
  through: number,
): Promise<Trace | undefined> {
  const scan = {
    gte: blockKey({ feed, seq: applied + 1 }),
    lt: blockKey({ feed, seq: through + 1 }),
    reverse: true,
  };
  for await (const page of pagesOf(rows, scan)) {
    for (const [, bytes] of page) {
      const block = fromDisk(() => new Block(bytes));
      if (fromDisk(() => decodeContents(block)).writes.length > 0) return traceOf(block);
    }
  }
  return undefined;
}

export function traceOf({ feed, seq, hash }: Block): Trace {
  return { feed, seq, hashPrefix: prefixOf(hash) };
}
