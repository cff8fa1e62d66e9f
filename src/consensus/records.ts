import { Reader, Writer } from '../base/codec.ts';
import {
  hashBytes,
  type PublicKey,
  publicKeyBytes,
  sha256,
  signatureBytes,
} from '../base/crypto.ts';
import { VersionError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { type Cut, readCut, writeHeads } from './cut.ts';
import { type CutId, type FeedId, feedIdBytes, type SpaceId } from './ids.ts';
import type { Loan } from './loans.ts';
import { readName } from './names.ts';
import { type QuorumChoice, readQuorumChoice, writeQuorumChoice } from './quorum-choice.ts';

/** `resilient` confirms a win and repeats a split round. `plurality` decides on the first win. */
export type Rule = 'resilient' | 'plurality';

export const rules: readonly Rule[] = ['resilient', 'plurality'];

/**
 * An admin may change the members, a writer the data, and a reader neither. A witness keeps no data,
 * and is one for life. Any of them may vote.
 */
export type Role = 'admin' | 'writer' | 'reader' | 'witness';

export const roles: readonly Role[] = ['admin', 'writer', 'reader', 'witness'];

export const mayWrite = (role: Role | undefined): boolean => role === 'admin' || role === 'writer';

export const nonceBytes = 32;

/** The first record of a space. */
export interface Genesis {
  readonly kind: 'genesis';
  readonly rule: Rule;
  readonly edition: number;
  /** Makes the space's id unguessable, even to someone who knows the founder's key. */
  readonly nonce: string;
  readonly publicKey: PublicKey;
  readonly name: string;
  readonly weight: number;
}

export interface Admit {
  readonly kind: 'admit';
  readonly publicKey: PublicKey;
  readonly name: string;
  /** In force once the member's `ready` is committed. */
  readonly weight: number;
  readonly role: Role;
  /** The record's author; or, if it admits its own author, the replica that this one was restored from. */
  readonly inviter: FeedId;
  /** The inviter's signature over the key, for peers that have not seen this record yet. */
  readonly voucher: Uint8Array;
}

export type MembershipChange =
  | Admit
  /** Its author has caught up, after joining or after an absence. */
  | { readonly kind: 'ready' }
  | { readonly kind: 'remove'; readonly member: FeedId }
  /** Dynamic voting's: the member's weight stops counting until its next `ready`. */
  | { readonly kind: 'set aside'; readonly member: FeedId }
  | { readonly kind: 'weight'; readonly member: FeedId; readonly weight: number }
  | { readonly kind: 'role'; readonly member: FeedId; readonly role: Role }
  | { readonly kind: 'dynamic'; readonly awayAfterSlots: number }
  | { readonly kind: 'quorum'; readonly choice: QuorumChoice }
  | EditionChange;

/** Raises the edition. Announcements are not committed data, so it says what its author knew of them. */
export interface EditionChange {
  readonly kind: 'edition';
  readonly edition: number;
  readonly supporters: readonly FeedId[];
  readonly leftBehind: readonly FeedId[];
}

/** A record that a cut puts in order. */
export type Write =
  | { readonly kind: 'transaction'; readonly bytes: Uint8Array }
  /** Changes nothing. Once it is committed, so is every write that was final before it was made. */
  | { readonly kind: 'barrier' }
  | MembershipChange;

/** Which round of which election a ballot belongs to, and whose weight it carries. */
export interface BallotPlace {
  readonly slot: number;
  readonly parent: CutId;
  readonly round: number;
  readonly seat: FeedId;
}

export type Choice =
  | { readonly kind: 'vote'; readonly cut: Cut }
  | { readonly kind: 'confirm'; readonly cutId: CutId }
  | { readonly kind: 'pass' };

/** A vote, or a verdict: a confirm or a pass. */
export type Ballot = BallotPlace & Choice;

export type FeedRecord = Genesis | Write | Ballot | ({ readonly kind: 'loan' } & Loan);

/** A record's tag is its index here, so kinds are only ever added at the end. */
const kinds: readonly FeedRecord['kind'][] = [
  'genesis',
  'transaction',
  'barrier',
  'admit',
  'ready',
  'vote',
  'confirm',
  'pass',
  'remove',
  'weight',
  'role',
  'dynamic',
  'set aside',
  'loan',
  'quorum',
  'edition',
  'genesis',
];

/** A space that starts past edition 1 has a tag of its own, so older software knows it for newer. */
const laterGenesisTag = kinds.lastIndexOf('genesis');

const maxEdition = 255;

export function isBallot(record: FeedRecord): record is Ballot {
  return record.kind === 'vote' || record.kind === 'confirm' || record.kind === 'pass';
}

export function changesMembership(write: Pick<Write, 'kind'>): boolean {
  return write.kind !== 'transaction' && write.kind !== 'barrier';
}

export function spaceIdOf(genesis: Genesis): SpaceId {
  return sha256(new Writer().text('quorate space').raw(encodeBody(genesis)).finish()) as SpaceId;
}

export function writeRecord(writer: Writer, record: FeedRecord): void {
  const isLater = record.kind === 'genesis' && record.edition > 1;
  writer.uint(isLater ? laterGenesisTag : kinds.indexOf(record.kind)).bytes(encodeBody(record));
}

function encodeBody(record: FeedRecord): Uint8Array {
  if (record.kind === 'transaction') return record.bytes;
  const writer = new Writer();
  if (isBallot(record))
    writer.uint(record.slot).hex(record.parent).uint(record.round).hex(record.seat);
  switch (record.kind) {
    case 'genesis':
      writer.uint(rules.indexOf(record.rule)).hex(record.nonce);
      writer.hex(record.publicKey).text(record.name).uint(record.weight);
      if (record.edition > 1) writer.uint(record.edition);
      break;
    case 'edition':
      writer.uint(record.edition);
      for (const feeds of [record.supporters, record.leftBehind])
        writer.list(feeds, (feed) => writer.hex(feed));
      break;
    case 'admit':
      writer.hex(record.publicKey).text(record.name).uint(record.weight);
      writer.uint(roles.indexOf(record.role)).hex(record.inviter).raw(record.voucher);
      break;
    case 'remove':
    case 'set aside':
      writer.hex(record.member);
      break;
    case 'weight':
      writer.hex(record.member).uint(record.weight);
      break;
    case 'role':
      writer.hex(record.member).uint(roles.indexOf(record.role));
      break;
    case 'dynamic':
      writer.uint(record.awayAfterSlots);
      break;
    case 'quorum':
      writeQuorumChoice(writer, record.choice);
      break;
    case 'loan':
      writeLoan(writer, record);
      break;
    case 'vote':
      writeHeads(writer, record.cut.heads);
      break;
    case 'confirm':
      writer.hex(record.cutId);
      break;
  }
  return writer.finish();
}

type OtherRecord = Exclude<FeedRecord, { kind: 'transaction' }>;

export interface RecordVisitor {
  /** It lies from `start` to `end` in the reader's buffer. Most records are these, so none gets an object. */
  transaction(start: number, end: number): void;
  other(record: OtherRecord): void;
}

export function visitRecord(block: Reader, visitor: RecordVisitor): void {
  const tag = block.uint();
  const kind = kinds[tag];
  // Skipping it instead would let this replica drift from those that understand it.
  if (kind === undefined) {
    throw new VersionError(
      `A block holds a record of kind ${tag}, from a newer Quorate. Upgrade this one.`,
    );
  }
  const length = block.uint(limits.maxTransactionBytes);
  if (kind === 'transaction') {
    const start = block.skip(length);
    visitor.transaction(start, start + length);
  } else {
    const reader = new Reader(block.raw(length), `${kind} record`);
    visitor.other(reader.end(readBody(reader, kind, tag)));
  }
}

function readBody(reader: Reader, kind: OtherRecord['kind'], tag: number): OtherRecord {
  switch (kind) {
    case 'genesis': {
      const rule = rules[reader.uint(rules.length - 1)] as Rule;
      const genesis = { kind, rule, nonce: reader.hex(nonceBytes), ...readMember(reader) };
      if (genesis.weight === 0) reader.fail('the founder has no weight');
      return { ...genesis, edition: tag === laterGenesisTag ? readLaterEdition(reader) : 1 };
    }
    case 'edition':
      return {
        kind,
        edition: readLaterEdition(reader),
        supporters: reader.list(limits.maxMembers, readFeed),
        leftBehind: reader.list(limits.maxMembers, readFeed),
      };
    case 'admit':
      return {
        kind,
        ...readMember(reader),
        role: readRole(reader),
        inviter: readFeed(reader),
        voucher: reader.raw(signatureBytes),
      };
    case 'remove':
    case 'set aside':
      return { kind, member: readFeed(reader) };
    case 'weight':
      return { kind, member: readFeed(reader), weight: reader.uint(limits.maxWeight) };
    case 'role':
      return { kind, member: readFeed(reader), role: readRole(reader) };
    case 'dynamic':
      return { kind, awayAfterSlots: reader.uint() };
    case 'quorum':
      return { kind, choice: readQuorumChoice(reader) };
    case 'loan':
      return { kind, ...readLoan(reader) };
    case 'barrier':
    case 'ready':
      return { kind };
    case 'vote': {
      const place = readPlace(reader);
      return { kind, ...place, cut: readCut(reader, place.parent) };
    }
    case 'confirm':
      return { kind, ...readPlace(reader), cutId: reader.hex(hashBytes) as CutId };
    case 'pass':
      return { kind, ...readPlace(reader) };
  }
}

function readLaterEdition(reader: Reader): number {
  const edition = reader.uint(maxEdition);
  return edition > 1 ? edition : reader.fail('it names no later edition');
}

export function readRole(reader: Reader): Role {
  return roles[reader.uint(roles.length - 1)] as Role;
}

function readFeed(reader: Reader): FeedId {
  return reader.hex(feedIdBytes) as FeedId;
}

function readMember(reader: Reader): Pick<Admit, 'publicKey' | 'name' | 'weight'> {
  return {
    publicKey: reader.hex(publicKeyBytes),
    name: readName(reader),
    weight: reader.uint(limits.maxWeight),
  };
}

function readPlace(reader: Reader): BallotPlace {
  return {
    slot: reader.uint(),
    parent: reader.hex(hashBytes) as CutId,
    round: reader.uint(),
    seat: readFeed(reader),
  };
}

export function writeLoan(writer: Writer, { seat, number, holder, isReturned }: Loan): Writer {
  return writer.hex(seat).uint(number).hex(holder).flag(isReturned);
}

export function readLoan(reader: Reader): Loan {
  return {
    seat: readFeed(reader),
    number: reader.uint(),
    holder: readFeed(reader),
    isReturned: reader.flag(),
  };
}
