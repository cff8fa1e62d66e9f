// A snapshot is a replica's own rows, less those that concern it alone and the blocks that are spent.
import { type ByteString, compareStrings } from '../../base/bytes.ts';
import { type Reader, Writer } from '../../base/codec.ts';
import { type Hash, sha256 } from '../../base/crypto.ts';
import { limits } from '../../base/limits.ts';
import { type KeyRange, pagesOf, prefixRange, type Row, type RowSource } from '../../base/range.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { allState } from '../../machine/keys.ts';
import {
  allAdmissions,
  allBlocks,
  allFeeds,
  allOutcomes,
  allRows,
  blockKey,
  loansKey,
  membersKey,
  summaryKey,
} from '../layout.ts';
import { decodeFeed } from '../rows.ts';

const maxPageRows = 4_096;
/** The longest is that of an index's entry. */
export const maxRowKeyBytes: number = 16 + limits.maxIndexedBytes + limits.maxKeyBytes;

const around = (blocks: readonly KeyRange[]): KeyRange[] =>
  [
    allAdmissions,
    ...blocks,
    allFeeds,
    ...[summaryKey, loansKey, membersKey].map(prefixRange),
    allOutcomes,
    allState,
  ].sort((a, b) => compareStrings(a.gte, b.gte));

/** Every row that a snapshot may hold. */
export const snapshotRanges: readonly KeyRange[] = around([allBlocks]);

/**
 * The rows of a snapshot that holds only the blocks that a restart would read, any from `wantedFrom` on,
 * and with `withLast` the last of each feed.
 */
export async function liveRanges(
  rows: RowSource,
  wantedFrom: (feed: FeedId) => number = () => Number.POSITIVE_INFINITY,
  withLast = false,
): Promise<KeyRange[]> {
  const feeds = await allRows(rows, allFeeds, decodeFeed);
  return around(
    feeds.map(({ feed, live, seq }) => ({
      gte: blockKey({ feed, seq: Math.min(live, wantedFrom(feed), withLast ? seq : seq + 1) }),
      lt: blockKey({ feed, seq: seq + 1 }),
    })),
  );
}

/** The page that starts at `from`; empty at the end. The same rows always make the same page. */
export async function readPage(
  rows: RowSource,
  ranges: readonly KeyRange[],
  from: ByteString,
  pageBytes: number,
): Promise<Row[]> {
  const found: Row[] = [];
  let bytes = 0;
  for (const { gte, lt } of ranges) {
    const scan = { gte: gte > from ? gte : from, lt, reverse: false };
    if (scan.gte >= lt) continue;
    for await (const page of pagesOf(rows, scan)) {
      for (const [key, value] of page) {
        bytes += key.length + value.length;
        if (found.push([key, value]) === maxPageRows || bytes >= pageBytes) return found;
      }
    }
  }
  return found;
}

export function writeRows(writer: Writer, rows: readonly Row[]): Writer {
  return writer.list(rows, ([key, value]) => writer.byteString(key).bytes(value));
}

export function readRows(reader: Reader): Row[] {
  return reader.list(maxPageRows, () => [
    reader.byteString(maxRowKeyBytes),
    reader.bytes(limits.maxFrameBytes),
  ]);
}

export function pageDigest(rows: readonly Row[]): Hash {
  return sha256(writeRows(new Writer(), rows).finish());
}
