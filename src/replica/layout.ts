// Where everything lies in the store; docs/formats.md has the table. The replicated state takes
// the lower-case first bytes (state/keys.ts), and the replica's own rows the upper-case ones.
import { type ByteString, encodeUtf8, fromHex, toByteString } from '../base/bytes.ts';
import { Reader } from '../base/codec.ts';
import type { Hash } from '../base/crypto.ts';
import { ProtocolError, StorageError } from '../base/errors.ts';
import { type KeyRange, pagesOf, prefixRange, type RowSource } from '../base/range.ts';
import type { FeedId, Position, WritePosition } from '../protocol/ids.ts';

/** Six bytes, big-endian, so that rows sort by number. */
function ordinal(value: number): ByteString {
  const high = Math.floor(value / 2 ** 24);
  const low = value % 2 ** 24;
  return String.fromCharCode(
    high >> 16,
    (high >> 8) & 255,
    high & 255,
    low >> 16,
    (low >> 8) & 255,
    low & 255,
  );
}

const raw = (hex: string): ByteString => toByteString(fromHex(hex));

export const summaryKey: ByteString = 'H';
export const membersKey: ByteString = 'M';
export const allAdmissions: KeyRange = prefixRange('A');
export const allFeeds: KeyRange = prefixRange('F');
export const allSlots: KeyRange = prefixRange('S');
export const allRejections: KeyRange = prefixRange('R');

export const admissionKey = (feed: FeedId): ByteString => `A${raw(feed)}`;
export const feedKey = (feed: FeedId): ByteString => `F${raw(feed)}`;
export const blockKey = ({ feed, seq }: Position): ByteString => `B${raw(feed)}${ordinal(seq)}`;
export const outcomesKey = ({ feed, seq }: Position): ByteString => `O${raw(feed)}${ordinal(seq)}`;
export const slotKey = (slot: number): ByteString => `S${ordinal(slot)}`;
export const rejectionKey = (slot: number, { seq, index }: WritePosition): ByteString =>
  `R${ordinal(slot)}${ordinal(seq)}${ordinal(index)}`;
export const rejectionIndexKey = (id: string): ByteString => `Q${toByteString(encodeUtf8(id))}`;
export const invitationKey = (secretHash: Hash): ByteString => `V${raw(secretHash)}`;

/** Runs a decoder over stored bytes. What would be a peer's fault elsewhere is damage here. */
export function fromDisk<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    throw damaged(error.message);
  }
}

export function damaged(detail: string): StorageError {
  return new StorageError(
    `The store is damaged. ${detail} Keep the directory, and join again from a new one.`,
  );
}

export function decodeRow<T>(bytes: Uint8Array, subject: string, read: (reader: Reader) => T): T {
  const reader = new Reader(bytes, subject);
  return fromDisk(() => reader.end(read(reader)));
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
