// The rows of a space with range locks: the keys that are closed or held, and the writes that wait.

import { Reader, Writer } from '../../../base/codec.ts';
import { limits } from '../../../base/limits.ts';
import {
  type KeyRange,
  keyAfter,
  pagesOf,
  prefixRange,
  type RowSource,
} from '../../../base/range.ts';
import { type FeedId, feedIdBytes } from '../../../consensus/ids.ts';
import type { Catalog, Section } from '../../catalog.ts';
import type { DeferredWrite, Work } from '../../feature.ts';
import type { StateKey } from '../../keys.ts';
import { decodeValue, encodeValue } from '../../value.ts';
import type { ClosedRanges } from './steps.ts';
import { readRanges, writeRanges } from './steps.ts';

/** Set for good once the space is a shard, or has some. */
export const closedSection: Section<ClosedRanges | undefined> = {
  empty: undefined,
  isEmpty: (ranges) => ranges === undefined,
  read: (reader) =>
    reader.optional(() => ({ closed: readRanges(reader), frozen: readRanges(reader) })),
  write: (writer, ranges) =>
    void writer.optional(ranges, ({ closed, frozen }) =>
      writeRanges(writeRanges(writer, closed), frozen),
    ),
};

export const closedRangesIn = (catalog: Catalog): ClosedRanges | undefined =>
  catalog.get(closedSection);

/** Absent while nothing is held. */
export const holdsKey: StateKey = 'h';
/** The number of the last parked write. Absent while none is parked. */
export const lastParkedKey: StateKey = 'o';
const parkedTag = 'q';

/** The one without a name keeps later writes behind those that are parked. */
export interface Hold {
  readonly name: string;
  readonly ranges: readonly KeyRange[];
  /** It is for a transaction, and not only for a fresh read. */
  readonly isStrict: boolean;
}

export async function holdsIn(rows: RowSource): Promise<Hold[]> {
  const bytes = await rows.get(holdsKey);
  if (bytes === undefined) return [];
  const reader = new Reader(bytes, 'holds');
  return reader.list(bytes.length, () => ({
    name: reader.text(bytes.length),
    ranges: readRanges(reader),
    isStrict: reader.flag(),
  }));
}

export function saveHolds(work: Work, holds: readonly Hold[]): void {
  const kept = holds.filter(({ ranges }) => ranges.length > 0);
  const writer = new Writer();
  writer.list(kept, ({ name, ranges, isStrict }) =>
    writeRanges(writer.text(name), ranges).flag(isStrict),
  );
  work.set(holdsKey, kept.length > 0 ? writer.finish() : null);
}

/**
 * Only the tentative view has these rows. It lets writes past a hold, so the transaction that ends the
 * hold hides them there, until the commit puts them after it.
 */
export function noteEnding(work: Work, { name, ranges }: Hold): void {
  work.set(holdsKey + name, writeRanges(new Writer(), ranges).finish());
}

export async function endingHoldsIn(rows: RowSource): Promise<Hold[]> {
  const holds: Hold[] = [];
  const scan = { ...prefixRange(holdsKey), gte: keyAfter(holdsKey), reverse: false };
  for await (const page of pagesOf(rows, scan))
    for (const [key, bytes] of page) {
      const ranges = readRanges(new Reader(bytes, 'hold'));
      holds.push({ name: key.slice(holdsKey.length), ranges, isStrict: true });
    }
  return holds;
}

export interface Parked extends DeferredWrite {
  readonly key: StateKey;
}

export async function addParked(work: Work, write: DeferredWrite): Promise<void> {
  const last = await work.get(lastParkedKey);
  const number = (last ? (decodeValue(last) as number) : 0) + 1;
  const row = new Writer().text(write.id).hex(write.feed);
  work.set(lastParkedKey, encodeValue(number));
  work.set(parkedTag + String(number).padStart(16, '0'), row.bytes(write.bytes).finish());
}

/** Oldest first. */
export async function* parkedIn(rows: RowSource): AsyncGenerator<Parked, void> {
  if ((await rows.get(lastParkedKey)) === undefined) return;
  for await (const page of pagesOf(rows, { ...prefixRange(parkedTag), reverse: false }))
    for (const [key, bytes] of page) {
      const reader = new Reader(bytes, 'parked write');
      yield {
        key,
        id: reader.text(limits.maxIdBytes),
        feed: reader.hex(feedIdBytes) as FeedId,
        bytes: reader.bytes(limits.maxTransactionBytes),
      };
    }
}
