// The encoding of each of the replica's own rows.
import { Writer } from '../base/codec.ts';
import { type Hash, hashBytes, publicKeyBytes, signatureBytes } from '../base/crypto.ts';
import { VersionError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { type CutId, type FeedId, feedIdBytes, feedIdOf, type SpaceId } from '../protocol/ids.ts';
import type { Member } from '../protocol/membership.ts';
import { committed, type Outcome, readOutcome, writeOutcome } from '../protocol/outcome.ts';
import { type Rule, rules } from '../protocol/records.ts';
import type { Admission } from '../protocol/roster.ts';
import { decodeTransaction, encodeTransaction, type Transaction } from '../state/transaction.ts';
import { decodeRow } from './layout.ts';

const storeVersion = 1;
const maxStoredNameBytes = 2 * limits.maxNameBytes;

export interface Summary {
  readonly space: SpaceId;
  readonly self: FeedId;
  readonly rule: Rule;
  readonly decidedSlot: number;
  readonly decidedCut: CutId;
  readonly digest: Hash;
  readonly keys: number;
  readonly rejections: number;
}

export function encodeSummary(summary: Summary): Uint8Array {
  const writer = new Writer(160).uint(storeVersion).hex(summary.space).hex(summary.self);
  writer.uint(rules.indexOf(summary.rule)).uint(summary.decidedSlot).hex(summary.decidedCut);
  return writer.hex(summary.digest).uint(summary.keys).uint(summary.rejections).finish();
}

export function decodeSummary(bytes: Uint8Array): Summary {
  return decodeRow(bytes, 'summary row', (reader) => {
    const version = reader.uint();
    if (version > storeVersion) {
      throw new VersionError(
        `The store has format ${version}, and this Quorate reads up to ${storeVersion}. Upgrade it.`,
      );
    }
    return {
      space: reader.hex(hashBytes) as SpaceId,
      self: reader.hex(feedIdBytes) as FeedId,
      rule: rules[reader.uint(rules.length - 1)] as Rule,
      decidedSlot: reader.uint(),
      decidedCut: reader.hex(hashBytes) as CutId,
      digest: reader.hex(hashBytes),
      keys: reader.uint(),
      rejections: reader.uint(),
    };
  });
}

export function encodeMembers(members: readonly Member[]): Uint8Array {
  const writer = new Writer();
  writer.list(members, ({ feed, name, weight, ready }) =>
    writer.hex(feed).text(name).uint(weight).flag(ready),
  );
  return writer.finish();
}

export function decodeMembers(bytes: Uint8Array): Member[] {
  return decodeRow(bytes, 'members row', (reader) =>
    reader.list(limits.maxMembers, () => ({
      feed: reader.hex(feedIdBytes) as FeedId,
      name: reader.text(maxStoredNameBytes),
      weight: reader.uint(limits.maxWeight),
      ready: reader.flag(),
    })),
  );
}

export function encodeAdmission({ publicKey, name, weight, voucher }: Admission): Uint8Array {
  const writer = new Writer().hex(publicKey).text(name).uint(weight);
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
      voucher: reader.optional(() => ({
        publicKey,
        inviter: reader.hex(feedIdBytes) as FeedId,
        signature: reader.raw(signatureBytes),
      })),
    };
  });
}

/** How far this replica has got in one feed. All but `hash` and `clock` are block numbers. */
export interface FeedState {
  readonly feed: FeedId;
  seq: number;
  hash: Hash;
  clock: number;
  /** What this replica's own feed last said that it follows. */
  followed: number;
  /** The end of the decided cuts. */
  decided: number;
  /** The last block whose writes have run. It trails `decided` while a large slot is applied. */
  applied: number;
  /** No earlier block has a write still to run or a ballot in an open slot: a restart reads from here. */
  live: number;
}

export function encodeFeed(state: FeedState): Uint8Array {
  const writer = new Writer().hex(state.feed).uint(state.seq).hex(state.hash).uint(state.clock);
  return writer
    .uint(state.followed)
    .uint(state.decided)
    .uint(state.applied)
    .uint(state.live)
    .finish();
}

export function decodeFeed(bytes: Uint8Array): FeedState {
  return decodeRow(bytes, 'feed row', (reader) => ({
    feed: reader.hex(feedIdBytes) as FeedId,
    seq: reader.uint(),
    hash: reader.hex(hashBytes),
    clock: reader.uint(),
    followed: reader.uint(),
    decided: reader.uint(),
    applied: reader.uint(),
    live: reader.uint(),
  }));
}

/** The blocks of a feed after one number, up to and including another. */
export interface Span {
  readonly feed: FeedId;
  readonly after: number;
  readonly through: number;
}

export interface DecidedSlot {
  readonly slot: number;
  readonly cut: CutId;
  readonly spans: readonly Span[];
}

export function encodeSlot({ slot, cut, spans }: DecidedSlot): Uint8Array {
  const writer = new Writer().uint(slot).hex(cut);
  return writer
    .list(spans, ({ feed, after, through }) => writer.hex(feed).uint(after).uint(through))
    .finish();
}

export function decodeSlot(bytes: Uint8Array): DecidedSlot {
  return decodeRow(bytes, 'slot row', (reader) => ({
    slot: reader.uint(),
    cut: reader.hex(hashBytes) as CutId,
    spans: reader.list(limits.maxMembers, () => ({
      feed: reader.hex(feedIdBytes) as FeedId,
      after: reader.uint(),
      through: reader.uint(),
    })),
  }));
}

/** One row serves a whole block, and lists only the writes that did not simply commit. */
export function encodeOutcomes(slot: number, outcomes: readonly Outcome[]): Uint8Array {
  const exceptions = [...outcomes.entries()].filter(([, outcome]) => outcome !== committed);
  const writer = new Writer(32).uint(slot).uint(outcomes.length);
  return writer
    .list(exceptions, ([index, outcome]) => writeOutcome(writer.uint(index), outcome))
    .finish();
}

export function decodeOutcomes(bytes: Uint8Array): { slot: number; outcomes: Outcome[] } {
  return decodeRow(bytes, 'outcomes row', (reader) => {
    const slot = reader.uint();
    const outcomes = new Array<Outcome>(reader.uint(limits.maxBlockRecords)).fill(committed);
    const exceptions = reader.list(
      outcomes.length,
      () => [reader.uint(outcomes.length - 1), readOutcome(reader)] as const,
    );
    for (const [index, outcome] of exceptions) outcomes[index] = outcome;
    return { slot, outcomes };
  });
}

export interface StoredRejection {
  readonly id: string;
  readonly slot: number;
  readonly reason: string;
  readonly transaction: Transaction;
}

export function encodeRejection({ id, slot, reason, transaction }: StoredRejection): Uint8Array {
  return new Writer()
    .text(id)
    .uint(slot)
    .text(reason)
    .bytes(encodeTransaction(transaction))
    .finish();
}

export function decodeRejection(bytes: Uint8Array): StoredRejection {
  return decodeRow(bytes, 'rejection row', (reader) => ({
    id: reader.text(limits.maxIdBytes),
    slot: reader.uint(),
    reason: reader.text(limits.maxValueBytes),
    transaction: decodeTransaction(reader.bytes(limits.maxTransactionBytes)),
  }));
}

export interface StoredInvitation {
  readonly weight: number;
  readonly expiresAtMs: number;
  readonly used: boolean;
}

export function encodeInvitation({ weight, expiresAtMs, used }: StoredInvitation): Uint8Array {
  return new Writer(32).uint(weight).uint(expiresAtMs).flag(used).finish();
}

export function decodeInvitation(bytes: Uint8Array): StoredInvitation {
  return decodeRow(bytes, 'invitation row', (reader) => ({
    weight: reader.uint(limits.maxWeight),
    expiresAtMs: reader.uint(),
    used: reader.flag(),
  }));
}
