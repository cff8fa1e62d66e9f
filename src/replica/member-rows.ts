// The encoding of the rows about members.

import { type Reader, Writer } from '../base/codec.ts';
import { publicKeyBytes, signatureBytes } from '../base/crypto.ts';
import { limits } from '../base/limits.ts';
import { encodeReason } from '../base/reason.ts';
import { type FeedId, feedIdBytes, feedIdOf } from '../consensus/ids.ts';
import type { Loan } from '../consensus/loans.ts';
import type { MembershipState, Presence } from '../consensus/membership.ts';
import { readQuorumChoice, writeQuorumChoice } from '../consensus/quorum-choice.ts';
import { type Role, readLoan, readRole, roles, writeLoan } from '../consensus/records.ts';
import type { Admission } from '../consensus/roster.ts';
import { readReason } from '../machine/outcome.ts';
import { decodeRow } from './layout.ts';

/** Room for what tells twins apart. */
const maxStoredNameBytes = 2 * limits.maxNameBytes;
const presences: readonly Presence[] = ['joining', 'present', 'away'];

const readFeed = (reader: Reader): FeedId => reader.hex(feedIdBytes) as FeedId;

/** The edition is in the summary, whose version older software reads first. */
type StoredMembers = Omit<MembershipState, 'edition'>;

export function encodeMembers({
  members,
  departures,
  awayAfterSlots,
  quorum,
}: StoredMembers): Uint8Array {
  const writer = new Writer();
  writer.list(members, ({ feed, name, role, weight, presence }) =>
    writer
      .hex(feed)
      .text(name)
      .uint(roles.indexOf(role))
      .uint(weight)
      .uint(presences.indexOf(presence)),
  );
  writer.list(departures, ({ feed, name, reason }) =>
    writer.hex(feed).text(name).text(encodeReason(reason)),
  );
  return writeQuorumChoice(writer.uint(awayAfterSlots), quorum).finish();
}

export function decodeMembers(bytes: Uint8Array): StoredMembers {
  return decodeRow(bytes, 'members row', (reader) => ({
    members: reader.list(limits.maxMembers, () => ({
      feed: readFeed(reader),
      name: reader.text(maxStoredNameBytes),
      role: readRole(reader),
      weight: reader.uint(limits.maxWeight),
      presence: presences[reader.uint(presences.length - 1)] as Presence,
    })),
    departures: reader.list(Number.MAX_SAFE_INTEGER, () => ({
      feed: readFeed(reader),
      name: reader.text(maxStoredNameBytes),
      reason: readReason(reader),
    })),
    awayAfterSlots: reader.uint(),
    quorum: readQuorumChoice(reader),
  }));
}

export function encodeAdmission({ publicKey, name, weight, role, voucher }: Admission): Uint8Array {
  const writer = new Writer().hex(publicKey).text(name).uint(weight).uint(roles.indexOf(role));
  return writer
    .optional(voucher, ({ inviter, signature }) => writer.hex(inviter).raw(signature))
    .finish();
}

export function decodeAdmission(bytes: Uint8Array): Admission {
  return decodeRow(bytes, 'admission row', (reader) => {
    const publicKey = reader.hex(publicKeyBytes);
    return {
      feed: feedIdOf(publicKey),
      publicKey,
      name: reader.text(limits.maxNameBytes),
      weight: reader.uint(limits.maxWeight),
      role: readRole(reader),
      voucher: reader.optional(() => ({
        publicKey,
        inviter: readFeed(reader),
        signature: reader.raw(signatureBytes),
      })),
    };
  });
}

export function encodeLoans(loans: readonly Loan[]): Uint8Array {
  const writer = new Writer();
  return writer.list(loans, (loan) => writeLoan(writer, loan)).finish();
}

export function decodeLoans(bytes: Uint8Array): Loan[] {
  return decodeRow(bytes, 'loans row', (reader) =>
    reader.list(limits.maxMembers, () => readLoan(reader)),
  );
}

export interface StoredInvitation {
  readonly weight: number;
  readonly role: Role;
  readonly expiresAtMs: number;
  readonly used: boolean;
}

export function encodeInvitation({
  weight,
  role,
  expiresAtMs,
  used,
}: StoredInvitation): Uint8Array {
  return new Writer(32)
    .uint(weight)
    .uint(roles.indexOf(role))
    .uint(expiresAtMs)
    .flag(used)
    .finish();
}

export function decodeInvitation(bytes: Uint8Array): StoredInvitation {
  return decodeRow(bytes, 'invitation row', (reader) => ({
    weight: reader.uint(limits.maxWeight),
    role: readRole(reader),
    expiresAtMs: reader.uint(),
    used: reader.flag(),
  }));
}
