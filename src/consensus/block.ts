import { concatBytes, encodeUtf8, fromHex } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import {
  type Hash,
  hashBytes,
  type Signer,
  sha256,
  signatureBytes,
  type Verifier,
} from '../base/crypto.ts';
import { VersionError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import type { Stamp } from './cut.ts';
import { type FeedId, feedIdBytes, type Position } from './ids.ts';
import { type FeedRecord, type RecordVisitor, visitRecord, writeRecord } from './records.ts';
import type { Announcement } from './software.ts';
import { decodeAnnouncement, encodeAnnouncement, firstRelease } from './software.ts';

const blockVersion = 1;
const signingContext = encodeUtf8('quorate block');

/** Enough of a block's hash to notice a fork; members are trusted not to aim for a collision. */
export const hashPrefixBytes = 8;

export function prefixOf(hash: Hash): string {
  return hash.slice(0, 2 * hashPrefixBytes);
}

export interface BlockHeader extends Position, Stamp {
  /** The hash of the feed's previous block; for its first, the space's id. */
  readonly previous: Hash;
  /** How far the author had got in the other feeds, less what its earlier blocks, or these, already follow. */
  readonly follows: readonly Position[];
  /** What its author runs. */
  readonly announcement?: Announcement;
}

/** A block whose header has been read. Its records are decoded only if they are wanted. */
export class Block implements BlockHeader {
  readonly bytes: Uint8Array;
  readonly feed: FeedId;
  readonly seq: number;
  readonly clock: number;
  readonly previous: Hash;
  readonly follows: readonly Position[];
  /** In hex, as it is seldom read. */
  readonly #announcement: string | undefined;
  readonly #payloadStart: number;
  readonly #signature: Uint8Array;
  #hash: Hash | undefined;

  /** Throws `ProtocolError` or `VersionError`. Does not check the signature. */
  constructor(bytes: Uint8Array) {
    const reader = new Reader(bytes, 'block');
    const version = reader.uint();
    if (version > blockVersion) {
      throw new VersionError(
        `A block has format ${version}, from a newer Quorate. Upgrade this one.`,
      );
    }
    if (version < blockVersion) reader.fail('it has no version');
    this.bytes = bytes;
    this.feed = reader.hex(feedIdBytes) as FeedId;
    this.seq = reader.uint() || reader.fail('its number is 0');
    this.clock = reader.uint();
    this.previous = reader.hex(hashBytes);
    const follows = reader.list(limits.maxMembers, () => ({
      feed: reader.hex(feedIdBytes) as FeedId,
      seq: reader.uint(),
    }));
    this.#announcement = follows.at(-1)?.seq === 0 ? follows.pop()?.feed : undefined;
    this.follows = follows;
    this.#payloadStart = reader.skip(reader.uint(limits.maxBlockBytes));
    this.#signature = reader.end(reader.raw(signatureBytes));
  }

  static sign(header: BlockHeader, records: readonly FeedRecord[], signer: Signer): Block {
    const expectedBytes = records.reduce(
      (sum, record) => sum + (record.kind === 'transaction' ? record.bytes.length + 6 : 160),
      3,
    );
    const payload = new Writer(expectedBytes);
    payload.list(records, (record) => writeRecord(payload, record));
    const payloadBytes = payload.finish();
    const writer = new Writer(payloadBytes.length + 17 * header.follows.length + 160);
    writer.uint(blockVersion).hex(header.feed).uint(header.seq).uint(header.clock);
    writer.hex(header.previous);
    // The announcement poses as block 0 of a feed. Every replica holds that, so the first release
    // passes over it, and hands it on with the block by every route.
    const { follows, announcement = firstRelease } = header;
    const announces = announcement.edition > firstRelease.edition;
    writer.uint(follows.length + Number(announces));
    for (const { feed, seq } of follows) writer.hex(feed).uint(seq);
    if (announces) writer.raw(encodeAnnouncement(announcement)).uint(0);
    writer.bytes(payloadBytes);
    return new Block(writer.raw(signer.sign(signedMessage(writer.finish()))).finish());
  }

  get announcement(): Announcement {
    return this.#announcement ? decodeAnnouncement(fromHex(this.#announcement)) : firstRelease;
  }

  /** Covers the signature too, so one good signature vouches for every earlier byte of the feed. */
  get hash(): Hash {
    this.#hash ??= sha256(this.bytes);
    return this.#hash;
  }

  isSignedBy(author: Verifier): boolean {
    return author.verify(signedMessage(this.bytes.subarray(0, -signatureBytes)), this.#signature);
  }

  decodeRecords(): FeedRecord[] {
    const records: FeedRecord[] = [];
    this.visitRecords({
      transaction: (start, end) =>
        records.push({ kind: 'transaction', bytes: this.bytes.subarray(start, end) }),
      other: (record) => records.push(record),
    });
    return records;
  }

  /** The places that the visitor is given are in `bytes`. */
  visitRecords(visitor: RecordVisitor): void {
    const end = this.bytes.length - signatureBytes;
    const reader = new Reader(this.bytes, 'block', this.#payloadStart, end);
    for (let left = reader.uint(limits.maxBlockRecords); left > 0; left--)
      visitRecord(reader, visitor);
    reader.end(undefined);
  }
}

function signedMessage(unsigned: Uint8Array): Uint8Array {
  return concatBytes([signingContext, fromHex(sha256(unsigned))]);
}
