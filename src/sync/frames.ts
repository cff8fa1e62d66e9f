// What two members say to each other. docs/formats.md has the table.

import type { ByteString } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import { type Hash, hashBytes, publicKeyBytes, signatureBytes } from '../base/crypto.ts';
import { errorFromCode, type QuorateError, VersionError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import type { Row } from '../base/range.ts';
import type { Reason } from '../base/reason.ts';
import { decodeReason, encodeReason, isTextReason, textReason } from '../base/reason.ts';
import { excerpt } from '../base/words.ts';
import { Block, hashPrefixBytes, prefixOf } from '../consensus/block.ts';
import type { Head } from '../consensus/cut.ts';
import {
  type CutId,
  type FeedId,
  feedIdBytes,
  type Position,
  readPositions,
  writePositions,
} from '../consensus/ids.ts';
import { readName } from '../consensus/names.ts';
import type { Voucher } from '../consensus/roster.ts';
import { type Farewell, maxFarewellBlocks } from '../replica/departure.ts';
import { secretBytes } from '../replica/joining.ts';
import { decodeOutcomes } from '../replica/outcome-rows.ts';
import { maxRowKeyBytes, readRows, writeRows } from '../replica/snapshot/pages.ts';
import { readSpaceKey, type SpaceKey, writeSpaceKey } from '../replica/space-key-codec.ts';
import type { Mark } from '../replica/view.ts';
import { maxExtensionNameBytes } from './extension.ts';
import { type PollMessage, readPollMessage, writePollMessage } from './polls.ts';
import { type Report, readReport, writeReport } from './reports.ts';

export const maxFrameBlocks = 10_000;
const maxMessageLength = 1_000;

export interface AnnouncedHead extends Position {
  readonly hashPrefix: string;
}

export function announced({ feed, seq, hash }: Head): AnnouncedHead {
  return { feed, seq, hashPrefix: prefixOf(hash) };
}

export interface AddressHint {
  readonly feed: FeedId;
  readonly address: string;
  /** By its member's own clock. It only ranks that member's hints. */
  readonly sinceMs: number;
  /** Empty if it is in none. */
  readonly ward: string;
}

export interface Hello {
  readonly heads: readonly AnnouncedHead[];
  readonly mark?: Mark;
}

export interface Offer {
  readonly slot: number;
  /** The last block that the sender has dropped of each feed. One that holds them all needs no snapshot. */
  readonly dropped: readonly Position[];
}

export type Frame =
  /** The sender ends the session; without an error, in good order. */
  | { readonly kind: 'goodbye'; readonly error?: QuorateError }
  | { readonly kind: 'introduce'; readonly chain: readonly Voucher[] }
  | {
      readonly kind: 'join';
      readonly secret: Uint8Array;
      readonly name: string;
      readonly declinesWeight: boolean;
    }
  | ({ readonly kind: 'hello' } & Hello)
  | { readonly kind: 'blocks'; readonly blocks: readonly Block[] }
  /** This many more bytes of blocks have been stored. */
  | { readonly kind: 'credit'; readonly bytes: number }
  /** Wants an `answer` once all before it is stored and all news that came of it has been sent. */
  | { readonly kind: 'ask' }
  | { readonly kind: 'answer' }
  | { readonly kind: 'addresses'; readonly hints: readonly AddressHint[] }
  | { readonly kind: 'mark'; readonly mark: Mark }
  | ({ readonly kind: 'farewell' } & Farewell)
  /** In place of a hello: asks for a snapshot, with the log, and for nothing else. */
  | { readonly kind: 'fetch' }
  | ({ readonly kind: 'offer' } & Offer)
  | { readonly kind: 'want'; readonly from: ByteString; readonly digest: Hash }
  /** Without rows if the page has the digest that was named. */
  | { readonly kind: 'page'; readonly rows?: readonly Row[] }
  /** The feeds that the sender gets from their authors, and so need not be passed on to it. */
  | { readonly kind: 'direct'; readonly heads: readonly AnnouncedHead[] }
  /** Another frame, compressed. */
  | { readonly kind: 'packed'; readonly bytes: Uint8Array }
  | { readonly kind: 'reports'; readonly reports: readonly Report[] }
  | { readonly kind: 'key'; readonly key: SpaceKey }
  | PollMessage
  | { readonly kind: 'extension'; readonly name: string; readonly bytes: Uint8Array }
  /** For a witness: what the sender has on disk. */
  | { readonly kind: 'held'; readonly heads: readonly Position[] };

/** A frame's tag is its index here, so kinds are only ever added at the end. */
const kinds: readonly Frame['kind'][] = [
  'goodbye',
  'introduce',
  'join',
  'hello',
  'blocks',
  'credit',
  'ask',
  'answer',
  'addresses',
  'mark',
  'farewell',
  'fetch',
  'offer',
  'want',
  'page',
  'direct',
  'packed',
  'reports',
  'key',
  'poll',
  'reply',
  'held',
  'extension',
];

const readFeed = (reader: Reader): FeedId => reader.hex(feedIdBytes) as FeedId;

const writeMark = (writer: Writer, { slot, cut, digest }: Mark): Writer =>
  writer
    .uint(slot)
    .hex(cut)
    .optional(digest, (hash) => writer.hex(hash));

const readMark = (reader: Reader): Mark => ({
  slot: reader.uint(),
  cut: reader.hex(hashBytes) as CutId,
  digest: reader.optional(() => reader.hex(hashBytes)),
});

const writeHeads = (writer: Writer, heads: readonly AnnouncedHead[]): Writer =>
  writer.list(heads, (head) => writer.hex(head.feed).uint(head.seq).hex(head.hashPrefix));

const readHeads = (reader: Reader): AnnouncedHead[] =>
  reader.list(limits.maxMembers, () => ({
    feed: readFeed(reader),
    seq: reader.uint() || reader.fail('a block is numbered 0'),
    hashPrefix: reader.hex(hashPrefixBytes),
  }));

export const writeHello = (writer: Writer, { heads, mark }: Hello): Writer =>
  writeHeads(writer, heads).optional(mark, (given) => writeMark(writer, given));

export const readHello = (reader: Reader): Hello => ({
  heads: readHeads(reader),
  mark: reader.optional(() => readMark(reader)),
});

export const writeChain = (writer: Writer, chain: readonly Voucher[]): Writer =>
  writer.list(chain, (link) => writer.hex(link.publicKey).hex(link.inviter).raw(link.signature));

export const readChain = (reader: Reader): Voucher[] =>
  reader.list(limits.maxMembers, () => ({
    publicKey: reader.hex(publicKeyBytes),
    inviter: readFeed(reader),
    signature: reader.raw(signatureBytes),
  }));

export const writeFarewell = (writer: Writer, { reason, applied, outcomes }: Farewell): Writer =>
  writer
    .text(encodeReason(reason))
    .uint(applied)
    .list(outcomes, ({ seq, row }) => writer.uint(seq).bytes(row));

function readDeparture(reader: Reader): Reason {
  const reason = decodeReason(reader.text(8 * maxMessageLength));
  return isTextReason(reason) ? textReason(excerpt(reason.text, maxMessageLength)) : reason;
}

export const readFarewell = (reader: Reader): Farewell => ({
  reason: readDeparture(reader),
  applied: reader.uint(),
  outcomes: reader.list(maxFarewellBlocks, () => ({
    seq: reader.uint(),
    row: readOutcomesRow(reader),
  })),
});

export const writeHint = (writer: Writer, { feed, address, sinceMs, ward }: AddressHint): Writer =>
  writer.hex(feed).text(address).uint(sinceMs).text(ward);

export const readHint = (reader: Reader): AddressHint => ({
  feed: readFeed(reader),
  address: reader.text(limits.maxAddressBytes),
  sinceMs: reader.uint(),
  ward: reader.text(limits.maxNameBytes),
});

export function encodeFrame(frame: Frame): Uint8Array {
  const expectedBytes =
    frame.kind === 'blocks' ? bytesOf(frame.blocks) + 9 * frame.blocks.length : 0;
  const writer = new Writer(
    expectedBytes + (frame.kind === 'extension' ? frame.bytes.length : 0) + 64,
  ).uint(kinds.indexOf(frame.kind));
  switch (frame.kind) {
    case 'goodbye':
      writer.optional(frame.error, ({ code, message }) =>
        writer.text(code).text(excerpt(message, maxMessageLength)),
      );
      break;
    case 'introduce':
      writeChain(writer, frame.chain);
      break;
    case 'join':
      writer.raw(frame.secret).text(frame.name).flag(frame.declinesWeight);
      break;
    case 'hello':
      writeHello(writer, frame);
      break;
    case 'direct':
      writeHeads(writer, frame.heads);
      break;
    case 'mark':
      writeMark(writer, frame.mark);
      break;
    case 'farewell':
      writeFarewell(writer, frame);
      break;
    case 'offer':
      writer.uint(frame.slot).list(frame.dropped, ({ feed, seq }) => writer.hex(feed).uint(seq));
      break;
    case 'want':
      writer.byteString(frame.from).hex(frame.digest);
      break;
    case 'page':
      writer.optional(frame.rows, (rows) => writeRows(writer, rows));
      break;
    case 'blocks':
      writer.list(frame.blocks, (block) => writer.bytes(block.bytes));
      break;
    case 'packed':
      writer.bytes(frame.bytes);
      break;
    case 'reports':
      writer.list(frame.reports, (report) => writeReport(writer, report));
      break;
    case 'credit':
      writer.uint(frame.bytes);
      break;
    case 'addresses':
      writer.list(frame.hints, (hint) => writeHint(writer, hint));
      break;
    case 'key':
      writeSpaceKey(writer, frame.key);
      break;
    case 'poll':
    case 'reply':
      writePollMessage(writer, frame);
      break;
    case 'extension':
      writer.text(frame.name).bytes(frame.bytes);
      break;
    case 'held':
      writePositions(writer, frame.heads);
      break;
  }
  return writer.finish();
}

export function bytesOf(blocks: readonly Block[]): number {
  return blocks.reduce((sum, block) => sum + block.bytes.length, 0);
}

/** Throws `ProtocolError` or `VersionError`. */
export function decodeFrame(bytes: Uint8Array): Frame {
  const reader = new Reader(bytes, 'frame');
  const tag = reader.uint();
  const kind = kinds[tag];
  if (kind === undefined)
    throw new VersionError(
      `The peer sent a frame of kind ${tag}, from a newer Quorate. Upgrade this one.`,
    );
  return reader.end(readFrame(reader, kind));
}

function readOutcomesRow(reader: Reader): Uint8Array {
  const row = reader.bytes(limits.maxFrameBytes);
  try {
    decodeOutcomes(row);
    return row;
  } catch {
    return reader.fail('outcomes in it cannot be read');
  }
}

function readFrame(reader: Reader, kind: Frame['kind']): Frame {
  const perMember = <T>(read: () => T): T[] => reader.list(limits.maxMembers, read);
  switch (kind) {
    case 'goodbye':
      return {
        kind,
        error: reader.optional(() =>
          errorFromCode(
            reader.text(64),
            excerpt(reader.text(8 * maxMessageLength), maxMessageLength),
          ),
        ),
      };
    case 'introduce':
      return { kind, chain: readChain(reader) };
    case 'join':
      return {
        kind,
        secret: reader.raw(secretBytes),
        name: readName(reader),
        declinesWeight: reader.flag(),
      };
    case 'hello':
      return { kind, ...readHello(reader) };
    case 'direct':
      return { kind, heads: readHeads(reader) };
    case 'mark':
      return { kind, mark: readMark(reader) };
    case 'farewell':
      return { kind, ...readFarewell(reader) };
    case 'offer':
      return {
        kind,
        slot: reader.uint(),
        dropped: perMember(() => ({ feed: readFeed(reader), seq: reader.uint() })),
      };
    case 'want':
      return { kind, from: reader.byteString(maxRowKeyBytes + 1), digest: reader.hex(hashBytes) };
    case 'page':
      return { kind, rows: reader.optional(() => readRows(reader)) };
    case 'blocks':
      return {
        kind,
        blocks: reader.list(maxFrameBlocks, () => new Block(reader.bytes(limits.maxBlockBytes))),
      };
    case 'packed':
      return { kind, bytes: reader.bytes(limits.maxFrameBytes) };
    case 'reports':
      return { kind, reports: perMember(() => readReport(reader)) };
    case 'credit':
      return { kind, bytes: reader.uint() };
    case 'fetch':
    case 'ask':
    case 'answer':
      return { kind };
    case 'addresses':
      return { kind, hints: perMember(() => readHint(reader)) };
    case 'key':
      return { kind, key: readSpaceKey(reader) };
    case 'poll':
    case 'reply':
      return readPollMessage(reader, kind);
    case 'extension':
      return {
        kind,
        name: reader.text(maxExtensionNameBytes),
        bytes: reader.bytes(limits.maxFrameBytes),
      };
    case 'held':
      return { kind, heads: readPositions(reader) };
  }
}
