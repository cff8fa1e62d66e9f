// What a member says of itself, for the others to pass on. It is no part of the history.
import type { Reader, Writer } from '../base/codec.ts';
import { type Instant, readInstant, writeInstant } from '../base/instant.ts';
import { limits } from '../base/limits.ts';
import {
  type FeedId,
  type Position,
  readFeed,
  readPositions,
  writePositions,
} from '../consensus/ids.ts';

export const idBytes = 8;

/** When a report was made. Only its author reads the clocks, when another member hands it back. */
export interface Stamp extends Instant {
  /** Drawn anew when the author has lost what it knew, as in a repair. */
  readonly run: string;
  readonly serial: number;
}

/** Asks a subscriber to take in the author's writes up to a block. */
export interface Want {
  readonly id: string;
  readonly through: number;
  /** Asked for some of its allowance. */
  readonly donor: FeedId | undefined;
  /** How much the author has been writing, in thousandths of the allowance. */
  readonly demand: number;
}

export interface Report {
  readonly feed: FeedId;
  readonly stamp: Stamp;
  /** The blocks that the author has on disk, its own among them. */
  readonly holds: readonly Position[];
  /** The last report of each member whose blocks, up to that report, the author holds. */
  readonly heard: readonly { readonly feed: FeedId; readonly stamp: Stamp }[];
  /** Each of these is to report once it has heard the author's report of that serial. */
  readonly asks: readonly { readonly feed: FeedId; readonly serial: number }[];
  /** The ids of the bounds that the author keeps to. */
  readonly bounds: readonly string[];
  /** What each of the author's subscriptions has shown, which may be less than it holds. */
  readonly shown: readonly { readonly id: string; readonly holds: readonly Position[] }[];
  readonly wants: readonly Want[];
}

export function seqIn(positions: readonly Position[] | undefined, feed: FeedId): number {
  return positions?.find((position) => position.feed === feed)?.seq ?? 0;
}

/** How far a report's author has seen a feed, as far as one bound goes. */
export function seenBy(report: Report | undefined, boundId: string, feed: FeedId): number {
  return seqIn((report?.shown.find(({ id }) => id === boundId) ?? report)?.holds, feed);
}

export function writeStamp(writer: Writer, stamp: Stamp): Writer {
  return writeInstant(writer, stamp).hex(stamp.run).uint(stamp.serial);
}

export function readStamp(reader: Reader): Stamp {
  return { ...readInstant(reader), run: reader.hex(idBytes), serial: reader.uint(2 ** 52) };
}

export function writeIds(writer: Writer, ids: readonly string[]): Writer {
  return writer.list(ids, (id) => writer.hex(id));
}

export function readIds(reader: Reader): string[] {
  return reader.list(limits.maxBounds, () => reader.hex(idBytes));
}

export function writeReport(writer: Writer, report: Report): Writer {
  writePositions(writeStamp(writer.hex(report.feed), report.stamp), report.holds);
  writer.list(report.heard, ({ feed, stamp }) => writeStamp(writer.hex(feed), stamp));
  writer.list(report.asks, ({ feed, serial }) => writer.hex(feed).uint(serial));
  writeIds(writer, report.bounds).list(report.shown, ({ id, holds }) =>
    writePositions(writer.hex(id), holds),
  );
  return writer.list(report.wants, ({ id, through, donor, demand }) =>
    writer
      .hex(id)
      .uint(through)
      .optional(donor, (feed) => writer.hex(feed))
      .uint(demand),
  );
}

export function readReport(reader: Reader): Report {
  const { maxMembers, maxBounds } = limits;
  return {
    feed: readFeed(reader),
    stamp: readStamp(reader),
    holds: readPositions(reader),
    heard: reader.list(maxMembers, () => ({ feed: readFeed(reader), stamp: readStamp(reader) })),
    asks: reader.list(maxMembers, () => ({ feed: readFeed(reader), serial: reader.uint() })),
    bounds: readIds(reader),
    shown: reader.list(maxBounds, () => ({
      id: reader.hex(idBytes),
      holds: readPositions(reader),
    })),
    wants: reader.list(maxBounds, () => ({
      id: reader.hex(idBytes),
      through: reader.uint(),
      donor: reader.optional(() => readFeed(reader)),
      demand: reader.uint(),
    })),
  };
}
