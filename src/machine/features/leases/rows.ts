// A lease is a row, and it ends only when a committed write deletes that row. No clock is read here.

import { Reader, Writer } from '../../../base/codec.ts';
import { limits } from '../../../base/limits.ts';
import type { KeyRange, RowSource } from '../../../base/range.ts';
import { prefixRange } from '../../../base/range.ts';
import type { FeedId } from '../../../consensus/ids.ts';
import { feedIdBytes } from '../../../consensus/ids.ts';
import type { Work } from '../../feature.ts';
import type { StateKey } from '../../keys.ts';
import { keyBytesOf } from '../../keys.ts';

export interface StoredLease {
  /** Above that of every earlier lease in the space. */
  readonly fence: number;
  /** A key or a prefix; for a subscription's lease, the key of its shares. */
  readonly target: StateKey;
  readonly isPrefix: boolean;
  readonly holder: FeedId;
  readonly owner: string;
  readonly ttlMs: number;
  readonly renewals: number;
}

export const allLeases: KeyRange = prefixRange('l');
const lastFenceKey: StateKey = 'n';

/** Padded, so that leases sort by their fences. */
export const leaseKey = (fence: number): StateKey => `l${String(fence).padStart(16, '0')}`;

export const isLeaseKey = (key: StateKey): boolean => key[0] === 'l';

/** Holds the fence of the lease on this key or prefix. */
export const leasedKey = (target: StateKey): StateKey => `m${keyBytesOf(target)}`;

export function encodeLease(lease: StoredLease): Uint8Array {
  const writer = new Writer().uint(lease.fence).byteString(lease.target).flag(lease.isPrefix);
  return writer.hex(lease.holder).text(lease.owner).uint(lease.ttlMs).uint(lease.renewals).finish();
}

export function decodeLease(bytes: Uint8Array): StoredLease {
  const reader = new Reader(bytes, 'lease');
  return reader.end({
    fence: reader.uint(),
    target: reader.byteString(limits.maxKeyBytes + 1),
    isPrefix: reader.flag(),
    holder: reader.hex(feedIdBytes) as FeedId,
    owner: reader.text(limits.maxIdBytes),
    ttlMs: reader.uint(),
    renewals: reader.uint(),
  });
}

export const encodeFence = (fence: number): Uint8Array => new Writer(9).uint(fence).finish();
export const decodeFence = (bytes: Uint8Array): number => new Reader(bytes, 'fence').uint();

export async function leaseNumbered(
  rows: RowSource,
  fence: number,
): Promise<StoredLease | undefined> {
  const bytes = await rows.get(leaseKey(fence));
  return bytes && decodeLease(bytes);
}

/** Gives the writer a lease. Its fence becomes the transaction's result. */
export async function grant(
  work: Work,
  terms: Pick<StoredLease, 'target' | 'isPrefix' | 'owner' | 'ttlMs'>,
): Promise<number> {
  const last = await work.get(lastFenceKey);
  const fence = (last ? decodeFence(last) : 0) + 1;
  work.set(lastFenceKey, encodeFence(fence));
  work.set(
    leaseKey(fence),
    encodeLease({ ...terms, fence, holder: work.origin.feed, renewals: 0 }),
  );
  work.result = String(fence);
  return fence;
}
