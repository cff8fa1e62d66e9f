// Where everything lies in the store; docs/formats.md has the table. The replicated state takes
// the lower-case first bytes (state/keys.ts), and the replica's own rows the upper-case ones.

import { type ByteString, encodeUtf8, fromHex, toByteString } from '../base/bytes.ts';
import { Reader } from '../base/codec.ts';
import type { Hash } from '../base/crypto.ts';
import { damaged, ProtocolError } from '../base/errors.ts';
import { type KeyRange, ordinal, pagesOf, prefixRange, type RowSource } from '../base/range.ts';
import type { FeedId, Position, WritePosition } from '../consensus/ids.ts';

const raw = (hex: string): ByteString => toByteString(fromHex(hex));

export const summaryKey: ByteString = 'H';
export const localKey: ByteString = 'I';
export const loansKey: ByteString = 'L';
export const installingKey: ByteString = 'Y';
export const membersKey: ByteString = 'M';
/** The highest edition that a record held here has named, while the space has not agreed on it. */
export const heldEditionKey: ByteString = 'C';
export const allAdmissions: KeyRange = prefixRange('A');
export const allBlocks: KeyRange = prefixRange('B');
export const allCheckpoints: KeyRange = prefixRange('K');
export const allOutcomes: KeyRange = prefixRange('O');
export const allRejectionIndexes: KeyRange = prefixRange('Q');
export const allInvitations: KeyRange = prefixRange('V');
export const allLeaseSightings: KeyRange = prefixRange('E');
export const allUnseen: KeyRange = prefixRange('W');
export const lostTrackKey: ByteString = 'U';
export const reportsKey: ByteString = 'G';
export const spaceKeyKey: ByteString = 'N';
export const allAddresses: KeyRange = prefixRange('D');
export const allStaged: KeyRange = prefixRange('X');
/** The rows that are not part of the replicated state. */
export const ownRows: KeyRange = { gte: '\x00', lt: 'a' };
/** The local rows of services and of sync. The replica stores them, and never reads them. */
export const auxiliaryRows: readonly KeyRange[] = [...'DEGJUWZ'].map(prefixRange);
export const allFeeds: KeyRange = prefixRange('F');
export const allSlots: KeyRange = prefixRange('S');
export const allRejections: KeyRange = prefixRange('R');

export const admissionKey = (feed: FeedId): ByteString => `A${raw(feed)}`;
export const addressKey = (feed: FeedId): ByteString => `D${raw(feed)}`;
export const acquaintanceKey = (feed: FeedId): ByteString => `T${raw(feed)}`;
export const mailboxKey = (addressHash: Hash): ByteString => `J${raw(addressHash)}`;
/** The last slot at which a peer agreed with this replica, while there was an alarm about it. */
export const agreementKey = (feed: FeedId): ByteString => `J${raw(feed)}`;
/** The older software that a member last called with, which overrides what it has announced. */
export const sightingKey = (feed: FeedId): ByteString => `J${raw(feed)}v`;
export const announcementKey = (feed: FeedId): ByteString => `C${raw(feed)}`;
export const feedKey = (feed: FeedId): ByteString => `F${raw(feed)}`;
export const blockKey = ({ feed, seq }: Position): ByteString => `B${raw(feed)}${ordinal(seq)}`;
export const outcomesKey = ({ feed, seq }: Position): ByteString => `O${raw(feed)}${ordinal(seq)}`;
export const checkpointKey = (loggedBytes: number): ByteString => `K${ordinal(loggedBytes)}`;
/** How a write ended that was pending when this replica was removed. */
export const lastWordKey = (id: string): ByteString => `P${toByteString(encodeUtf8(id))}`;
/** When this replica first knew of a lease's present term. */
export const leaseSightingKey = (leaseKey: ByteString): ByteString => `E${leaseKey.slice(1)}`;
/** A write of this replica's under a numerical bound, which some member may lack. */
export const unseenKey = ({ feed, seq, index }: WritePosition): ByteString =>
  `W${raw(feed)}${ordinal(seq)}${ordinal(index)}`;
/** A row of a service that has no letter of its own. */
export const serviceKey = (service: string, key: ByteString): ByteString => `Z${service}/${key}`;
export const stagedKey = (key: ByteString): ByteString => `X${key}`;

export const slotKey = (slot: number): ByteString => `S${ordinal(slot)}`;
export const rejectionKey = (slot: number, { feed, seq, index }: WritePosition): ByteString =>
  `R${ordinal(slot)}${raw(feed)}${ordinal(seq)}${ordinal(index)}`;
export const rejectionIndexKey = (id: string): ByteString => `Q${toByteString(encodeUtf8(id))}`;
export const invitationKey = (secretHash: Hash): ByteString => `V${raw(secretHash)}`;

/** The block number at the end of a `blockKey` or an `outcomesKey`. */
export function seqOfKey(key: ByteString): number {
  return [...key.slice(-6)].reduce((value, byte) => value * 256 + byte.charCodeAt(0), 0);
}

/** Runs a decoder over stored bytes. What would be a peer's fault elsewhere is damage here. */
export function fromDisk<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    throw damaged(error.message);
  }
}

export function decodeRow<T>(bytes: Uint8Array, subject: string, read: (reader: Reader) => T): T {
  const reader = new Reader(bytes, subject);
  return fromDisk(() => reader.end(read(reader)));
}

export async function readRow<T>(
  store: RowSource,
  key: string,
  decode: (bytes: Uint8Array) => T,
): Promise<T | undefined> {
  const bytes = await store.get(key);
  return bytes && decode(bytes);
}

export async function allRows<T>(
  source: RowSource,
  range: KeyRange,
  decode: (bytes: Uint8Array) => T,
): Promise<T[]> {
  const rows: T[] = [];
  for await (const row of rowsIn(source, range, decode)) rows.push(row);
  return rows;
}

export async function* rowsIn<T>(
  source: RowSource,
  range: KeyRange,
  decode: (bytes: Uint8Array) => T,
): AsyncGenerator<T, void> {
  for await (const page of pagesOf(source, { ...range, reverse: false })) {
    for (const [, bytes] of page) yield decode(bytes);
  }
}
