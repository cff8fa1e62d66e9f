import { fromHex } from '../base/bytes.ts';
import type { Reader, Writer } from '../base/codec.ts';
import { type Hash, type PublicKey, sha256 } from '../base/crypto.ts';
import { limits } from '../base/limits.ts';

/** Names a member and its feed: the start of the hash of its public key, in hex. */
export type FeedId = string & { readonly brand: 'FeedId' };
/** The hash of a space's genesis record. */
export type SpaceId = Hash & { readonly brand: 'SpaceId' };
/** The hash of a cut. The parent of slot 1 is the space's id. */
export type CutId = Hash & { readonly brand: 'CutId' };

export const feedIdBytes = 8;

export function feedIdOf(publicKey: PublicKey): FeedId {
  return sha256(fromHex(publicKey)).slice(0, 2 * feedIdBytes) as FeedId;
}

/** A block's place: its feed, and its number there, counted from 1. */
export interface Position {
  readonly feed: FeedId;
  readonly seq: number;
}

export function writePositions(writer: Writer, positions: readonly Position[]): Writer {
  return writer.list(positions, ({ feed, seq }) => writer.hex(feed).uint(seq));
}

export const readFeed = (reader: Reader): FeedId => reader.hex(feedIdBytes) as FeedId;

export function readPositions(reader: Reader): Position[] {
  return reader.list(limits.maxMembers, () => ({ feed: readFeed(reader), seq: reader.uint() }));
}

/** A write's place: its block, and its index among that block's writes. */
export interface WritePosition extends Position {
  readonly index: number;
}

/** The id of a write that was given none. */
export function formatWriteId(write: WritePosition): string {
  return writeIdPrefix(write) + write.index;
}

export function writeIdPrefix({ feed, seq }: Position): string {
  return `${feed}-${seq}-`;
}

export function parseWriteId(id: string): WritePosition | undefined {
  const match = /^([0-9a-f]{16})-([1-9]\d{0,13})-(0|[1-9]\d{0,4})$/.exec(id);
  if (match === null) return undefined;
  return { feed: match[1] as FeedId, seq: Number(match[2]), index: Number(match[3]) };
}
