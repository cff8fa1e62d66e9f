// Reads blocks from rows that do not change meanwhile.
import type { Hash } from '../base/crypto.ts';
import { damaged } from '../base/errors.ts';
import type { RowSource } from '../base/range.ts';
import { sortedMap } from '../base/sorted-map.ts';
import { Block } from '../consensus/block.ts';
import { compareStamps, type Head, type Stamp } from '../consensus/cut.ts';
import { blockKey, fromDisk } from './layout.ts';
import type { Span } from './rows.ts';

/** Shared among the feeds that are being read at once. */
const readAheadBlocks = 512;

/** Gives the first blocks of a span, up to a limit, if it has them at hand. */
export type Shortcut = (span: Span, limit: number) => Block[] | undefined;

/** The blocks of these spans in causal order, which is also the order in which a cut runs them. */
export async function* readBlocks(
  rows: RowSource,
  spans: readonly Span[],
  shortcut?: Shortcut,
): AsyncGenerator<Block, void> {
  const pageSize = Math.ceil(readAheadBlocks / spans.length);
  const cursors = sortedMap<Stamp, { page: Block[]; index: number; span: Span }>(compareStamps);
  const open = async (span: Span): Promise<void> => {
    if (span.after >= span.through) return;
    const page = shortcut?.(span, pageSize) ?? (await firstBlocks(rows, span, pageSize));
    cursors.set(page[0] as Block, { page, index: 0, span });
  };
  for (const span of spans) await open(span);
  for (
    let first = cursors.nextHigherPair(undefined);
    first;
    first = cursors.nextHigherPair(undefined)
  ) {
    const [block, cursor] = first as [Block, (typeof first)[1]];
    cursors.delete(block);
    yield block;
    const next = cursor.page[++cursor.index];
    if (next === undefined) await open({ ...cursor.span, after: block.seq });
    else cursors.set(next, cursor);
  }
}

async function firstBlocks(
  rows: RowSource,
  { feed, after, through }: Span,
  limit: number,
): Promise<Block[]> {
  const scan = {
    gte: blockKey({ feed, seq: after + 1 }),
    lt: blockKey({ feed, seq: through + 1 }),
    reverse: false,
  };
  const blocks = (await rows.page(scan, limit)).map(([, bytes]) =>
    fromDisk(() => new Block(bytes)),
  );
  if (blocks.length > 0 && blocks.every((block, index) => block.seq === after + 1 + index))
    return blocks;
  throw damaged(`A block after number ${after} of feed ${feed} is missing.`);
}

/** The hash of a feed's block, if it is the last, or the block after it is still stored. */
export async function storedHash(
  rows: RowSource,
  head: Head,
  seq: number,
): Promise<Hash | undefined> {
  if (seq === head.seq) return head.hash;
  const next = await rows.get(blockKey({ feed: head.feed, seq: seq + 1 }));
  return next && fromDisk(() => new Block(next)).previous;
}
