// What a mailbox can do without, and when it is worth packing it anew.
//
// A parcel goes only if newer ones hold all that it does. So two replicas that tidy at once can never
// each rely on a parcel that the other deletes.
import type { Span } from '../../replica/rows.ts';
import { Coverage } from './coverage.ts';
import type { Entry } from './inventory.ts';

export interface Room {
  /** Of blocks that no snapshot holds. Half as many again are kept, for those who are only a little behind. */
  readonly blockBytes: number;
  readonly parcels: number;
  /** A parcel with fewer bytes of blocks than this is worth merging. */
  readonly smallBytes: number;
}

const isSnapshot = ({ pages }: Entry): boolean => pages.length > 0;
const hasBlocks = ({ blockBytes }: Entry): boolean => blockBytes > 0;

/** `entries` are oldest first. Letters that carry nothing are their senders' to delete. */
export function redundantIn(entries: readonly Entry[], room: Room): Entry[] {
  const [inBlocks, inAny] = [new Coverage(), new Coverage()];
  const tail = { bytes: 0, parcels: 0 };
  return entries.toReversed().filter((entry) => {
    if (entry.spans.length === 0 || inBlocks.covers(entry.spans)) return entry.spans.length > 0;
    if (inAny.covers(entry.spans)) {
      if (isSnapshot(entry)) return true;
      tail.bytes += entry.blockBytes;
      if (tail.bytes > room.blockBytes / 2 || ++tail.parcels > room.parcels / 2) return true;
    }
    inAny.add(entry.spans);
    if (hasBlocks(entry)) inBlocks.add(entry.spans);
    return false;
  });
}

/** The snapshots that have lost a page, once newer parcels hold all that they did. */
export function brokenIn(all: Iterable<Entry>, usable: readonly Entry[]): Entry[] {
  return [...all].filter((entry) => {
    if (!isSnapshot(entry) || usable.includes(entry)) return false;
    const newer = usable.filter(({ number }) => number > entry.number);
    return new Coverage(newer.flatMap(({ spans }) => spans)).covers(entry.spans);
  });
}

/** A snapshot, the spans to send again as fewer parcels, or nothing. */
export function repackingOf(
  entries: readonly Entry[],
  room: Room,
  log: { holds(span: Span): boolean; keeps(span: Span): boolean },
): 'snapshot' | Span[] {
  const inSnapshots = new Coverage(entries.filter(isSnapshot).flatMap(({ spans }) => spans));
  const loose = entries.filter(
    (entry) => hasBlocks(entry) && !inSnapshots.covers(entry.spans) && entry.spans.every(log.holds),
  );
  if (loose.reduce((sum, { blockBytes }) => sum + blockBytes, 0) > room.blockBytes)
    return 'snapshot';
  const small = loose.filter(({ blockBytes }) => blockBytes < room.smallBytes);
  if (small.length <= room.parcels) return [];
  const spans = new Coverage(small.flatMap(({ spans }) => spans)).spans;
  return spans.every(log.keeps) ? spans : 'snapshot';
}
