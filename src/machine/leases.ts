// A lease is a row, and it ends only when a write that is committed deletes that row. No clock is read here.
import { Reader, Writer } from '../base/codec.ts';
import { limits } from '../base/limits.ts';
import { prefixRange, type RowSource } from '../base/range.ts';
import { quoted } from '../base/words.ts';
import { type FeedId, feedIdBytes } from '../consensus/ids.ts';
import type { ControlOf } from './controls.ts';
import {
  describeKey,
  isDataKey,
  lastFenceKey,
  leasedKey,
  leaseKey,
  type StateKey,
} from './keys.ts';
import type { Failure, Work } from './work.ts';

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

function encodeLease(lease: StoredLease): Uint8Array {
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

const encodeFence = (fence: number): Uint8Array => new Writer(9).uint(fence).finish();
const decodeFence = (bytes: Uint8Array): number => new Reader(bytes, 'fence').uint();

export async function leaseNumbered(
  rows: RowSource,
  fence: number,
): Promise<StoredLease | undefined> {
  const bytes = await rows.get(leaseKey(fence));
  return bytes && decodeLease(bytes);
}

async function leaseOver(work: Work, key: StateKey): Promise<StoredLease | undefined> {
  for (const length of [
    key.length,
    ...work.schema.leasedLengths.filter((one) => one < key.length),
  ]) {
    const fence = await work.get(leasedKey(key.slice(0, length)));
    const lease = fence && (await leaseNumbered(work, decodeFence(fence)));
    if (lease && (lease.isPrefix || length === key.length)) return lease;
  }
  return undefined;
}

async function leaseUnder(work: Work, prefix: StateKey): Promise<StoredLease | undefined> {
  const [first] = await work.page({ ...prefixRange(leasedKey(prefix)), reverse: false }, 1);
  return first && leaseNumbered(work, decodeFence(first[1]));
}

function describeLease({ fence, target, isPrefix, owner }: StoredLease): string {
  return `lease ${fence}${owner && `, of ${quoted(owner)},`} holds ${isPrefix ? 'the keys under ' : ''}${describeKey(target)}`;
}

export const endedLease = (fence: number): Failure =>
  `lease ${fence} has ended, or was never given`;

/** The fence becomes the transaction's result. */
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

export async function acquire(
  work: Work,
  control: ControlOf<'lease'>,
): Promise<Failure | undefined> {
  const { target, isPrefix } = control;
  const rival =
    (await leaseOver(work, target)) ?? (isPrefix ? await leaseUnder(work, target) : undefined);
  if (rival !== undefined) return describeLease(rival);
  work.set(leasedKey(target), encodeFence(await grant(work, control)));
  work.setSchema(work.schema.guarding(isPrefix ? target.length : undefined));
  return undefined;
}

export async function changeLease(
  work: Work,
  control: ControlOf<'renew' | 'release' | 'expire'>,
): Promise<Failure | undefined> {
  const lease = await leaseNumbered(work, control.fence);
  if (control.kind === 'expire') {
    // Several voters may write this, and a renewal may come first. Neither is worth a rejection.
    if (lease?.renewals === control.renewals) end(work, lease);
    return undefined;
  }
  if (lease === undefined) return control.kind === 'renew' ? endedLease(control.fence) : undefined;
  if (work.origin.bar !== undefined && lease.holder !== work.origin.feed) return work.origin.bar;
  if (control.kind === 'release') end(work, lease);
  else work.set(leaseKey(lease.fence), encodeLease({ ...lease, renewals: lease.renewals + 1 }));
  return undefined;
}

function end(work: Work, { fence, target }: StoredLease): void {
  work.set(leaseKey(fence), null);
  if (isDataKey(target)) work.set(leasedKey(target), null);
  else {
    work.set(target, null);
    work.setSchema(
      work.schema.withBounds(work.schema.bounds.filter(({ id }) => id !== target.slice(1))),
    );
  }
}

/** A key under a lease changes only in a transaction that shows the fence, whoever writes it. */
export async function checkLease(
  work: Work,
  key: StateKey,
  fences: readonly number[],
): Promise<Failure | undefined> {
  const lease = await leaseOver(work, key);
  if (lease === undefined || fences.includes(lease.fence)) return undefined;
  return `${describeLease(lease)}, and the write does not carry that fence`;
}
