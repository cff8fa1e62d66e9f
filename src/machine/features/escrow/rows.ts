// Who has how much of a counter in escrow.

import { Reader, Writer } from '../../../base/codec.ts';
import { limits } from '../../../base/limits.ts';
import type { KeyRange, RowSource } from '../../../base/range.ts';
import { prefixRange } from '../../../base/range.ts';
import type { FeedId } from '../../../consensus/ids.ts';
import { feedIdBytes } from '../../../consensus/ids.ts';
import type { Catalog, Section } from '../../catalog.ts';
import { listSection } from '../../catalog.ts';
import type { StateKey } from '../../keys.ts';
import { keyBytesOf } from '../../keys.ts';

export interface EscrowTerms {
  /** Which way spending moves the counter. */
  readonly direction: 1 | -1;
  /** Where the counter may stand once all is spent. */
  readonly limit: number;
}

export interface StoredEscrow extends EscrowTerms {
  readonly shares: Map<FeedId, number>;
}

export const allEscrow: KeyRange = prefixRange('e');

export const escrowKey = (counter: StateKey): StateKey => `e${keyBytesOf(counter)}`;

/** Null once nobody has a share. */
export function encodeEscrow({ direction, limit, shares }: StoredEscrow): Uint8Array | null {
  if (shares.size === 0) return null;
  const writer = new Writer()
    .flag(direction > 0)
    .flag(limit < 0)
    .uint(Math.abs(limit));
  return writer.list([...shares], ([feed, amount]) => writer.hex(feed).uint(amount)).finish();
}

export function decodeEscrow(bytes: Uint8Array): StoredEscrow {
  const reader = new Reader(bytes, 'escrow');
  const direction = reader.flag() ? 1 : -1;
  const limit = reader.flag() ? -reader.uint() : reader.uint();
  const shares = reader.list(
    limits.maxMembers,
    () => [reader.hex(feedIdBytes) as FeedId, reader.uint()] as const,
  );
  return reader.end({ direction, limit, shares: new Map(shares) });
}

export async function escrowOn(
  rows: RowSource,
  counter: StateKey,
): Promise<StoredEscrow | undefined> {
  const bytes = await rows.get(escrowKey(counter));
  return bytes && decodeEscrow(bytes);
}

export const holdersSection: Section<readonly FeedId[]> = listSection(
  limits.maxMembers,
  (reader) => reader.hex(feedIdBytes) as FeedId,
  (writer, feed) => writer.hex(feed),
);

/** Those who have ever held escrow. They may write even as readers, so bounds have to hear from them. */
export const escrowHoldersIn = (catalog: Catalog): readonly FeedId[] => catalog.get(holdersSection);
