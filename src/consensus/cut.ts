import { compareStrings } from '../base/bytes.ts';
import { type Reader, Writer } from '../base/codec.ts';
import { type Hash, hashBytes, sha256 } from '../base/crypto.ts';
import { limits } from '../base/limits.ts';
import { type CutId, type FeedId, feedIdBytes, type Position } from './ids.ts';

/** The last block with writes that a cut takes from one feed. */
export interface Head extends Position {
  readonly hash: Hash;
}

/** A dynamic version vector: it names only the feeds with writes that its parent lacks. */
export interface Cut {
  readonly id: CutId;
  readonly parent: CutId;
  /** In order of feed, so that the same writes make the same cut. */
  readonly heads: readonly Head[];
}

export function makeCut(parent: CutId, unordered: Iterable<Head>): Cut {
  const heads = [...unordered]
    .map(({ feed, seq, hash }) => ({ feed, seq, hash }))
    .sort((a, b) => compareStrings(a.feed, b.feed));
  const writer = new Writer().text('quorate cut').hex(parent);
  writeHeads(writer, heads);
  return { id: sha256(writer.finish()) as CutId, parent, heads };
}

/** The smallest cut that takes in all of these. It is causally closed because each of them is. */
export function unionOf(parent: CutId, cuts: Iterable<Cut>): Cut {
  const furthest = new Map<FeedId, Head>();
  for (const cut of cuts) {
    for (const head of cut.heads) {
      if (head.seq > (furthest.get(head.feed)?.seq ?? 0)) furthest.set(head.feed, head);
    }
  }
  return makeCut(parent, furthest.values());
}

export function writeHeads(writer: Writer, heads: readonly Head[]): void {
  writer.list(heads, (head) => writer.hex(head.feed).uint(head.seq).hex(head.hash));
}

export function readCut(reader: Reader, parent: CutId): Cut {
  const heads = reader.list(limits.maxMembers, () => ({
    feed: reader.hex(feedIdBytes) as FeedId,
    seq: reader.uint(),
    hash: reader.hex(hashBytes),
  }));
  if (heads.length === 0) reader.fail('a cut is empty');
  if (new Set(heads.map((head) => head.feed)).size < heads.length) {
    reader.fail('a cut names a feed twice');
  }
  return makeCut(parent, heads);
}

/** Where a block stands in the order in which a cut runs its writes. */
export interface Stamp {
  /** Above the clock of every block in the causal past, so the order respects causality. */
  readonly clock: number;
  readonly feed: FeedId;
}

export function compareStamps(a: Stamp, b: Stamp): number {
  return a.clock - b.clock || compareStrings(a.feed, b.feed);
}
