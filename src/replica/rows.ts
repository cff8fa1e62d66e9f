// The encoding of the rows that say where a replica stands.

import { Writer } from '../base/codec.ts';
import { type Hash, hashBytes } from '../base/crypto.ts';
import { VersionError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import type { Reason } from '../base/reason.ts';
import { encodeReason, isTextReason, textReason } from '../base/reason.ts';
import {
  type CutId,
  type FeedId,
  feedIdBytes,
  type Position,
  type SpaceId,
} from '../consensus/ids.ts';
import { type Rule, rules } from '../consensus/records.ts';
import { emptyDigest } from '../machine/digest.ts';
import { maxReasonBytes, readReason } from '../machine/outcome.ts';
import { describeReason, hasCode } from '../machine/reasons.ts';
import type { MachineSummary } from '../machine/state-machine.ts';
import { decodeRow } from './layout.ts';

/** A store stays at version 1, which the first release opens, for as long as its space is at edition 1. */
const storeVersion = 2;

/** The end of the committed history. Replicas at one slot have the same. */
export interface Summary extends MachineSummary {
  readonly space: SpaceId;
  readonly rule: Rule;
  readonly decidedSlot: number;
  readonly decidedCut: CutId;
}

export function encodeSummary(summary: Summary): Uint8Array {
  const version = summary.agreedEdition > 1 ? storeVersion : 1;
  const writer = new Writer(224).uint(version).hex(summary.space);
  writer.uint(rules.indexOf(summary.rule)).uint(summary.decidedSlot).hex(summary.decidedCut);
  writer.hex(summary.digest).uint(summary.keys).uint(summary.bytes).uint(summary.ids);
  if (version === 1) return writer.finish();
  writer.uint(summary.edition).uint(summary.agreedEdition);
  return writer.hex(summary.rowsDigest).hex(summary.outcomesDigest).finish();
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
      rule: rules[reader.uint(rules.length - 1)] as Rule,
      decidedSlot: reader.uint(),
      decidedCut: reader.hex(hashBytes) as CutId,
      digest: reader.hex(hashBytes),
      keys: reader.uint(),
      bytes: reader.uint(),
      ids: reader.uint(),
      edition: version > 1 ? reader.uint() : 1,
      agreedEdition: version > 1 ? reader.uint() : 1,
      rowsDigest: version > 1 ? reader.hex(hashBytes) : emptyDigest,
      outcomesDigest: version > 1 ? reader.hex(hashBytes) : emptyDigest,
    };
  });
}

/** Why a replica will never write or vote again under its identity. */
export interface Halt {
  readonly code: 'REMOVED' | 'FEED_FORKED' | 'COPIED';
  readonly message: string;
  /** Of a removal, unless only its words are known. */
  readonly reason?: Reason;
}

export function removal(reason: Reason): Halt {
  const message = `${describeReason(reason)}. This replica can still be read, but it can neither write nor sync. To come back, get an invitation and run \`quorate repair ADDRESS --token TOKEN --name NAME\`.`;
  return { code: 'REMOVED', message, ...(!isTextReason(reason) && { reason }) };
}

/** Whether the replica was removed at its own wish. */
export function hasLeft({ code, message, reason = textReason(message) }: Halt): boolean {
  return code === 'REMOVED' && hasCode(reason, 'left');
}

const haltCodes: readonly Halt['code'][] = ['REMOVED', 'FEED_FORKED', 'COPIED'];

/** What concerns this replica alone. */
export interface Local {
  readonly self: FeedId;
  /** Its identities before a restore or a repair. Their rejected writes are its own. */
  readonly formerSelves: readonly FeedId[];
  /** How many rejected writes have not been dismissed. */
  rejections: number;
  /** The bytes of all blocks ever appended, and that count at the last checkpoint. */
  loggedBytes: number;
  checkpointedBytes: number;
  /** The log holds the slots after this one. */
  logStart: number;
  halt: Halt | undefined;
  /** What was found amiss in the last sync with a peer, until a later one with it is clean. */
  alarms: readonly { readonly peer: FeedId; readonly message: string }[];
}

export function blankLocal(self: FeedId, formerSelves: readonly FeedId[] = []): Local {
  return {
    self,
    formerSelves,
    rejections: 0,
    loggedBytes: 0,
    checkpointedBytes: 0,
    logStart: 0,
    halt: undefined,
    alarms: [],
  };
}

export function encodeLocal(local: Local): Uint8Array {
  const writer = new Writer(64).hex(local.self);
  writer.list(local.formerSelves, (feed) => writer.hex(feed)).uint(local.rejections);
  writer.uint(local.loggedBytes).uint(local.checkpointedBytes).uint(local.logStart);
  writer.optional(local.halt, ({ code, message, reason = textReason(message) }) =>
    writer.uint(haltCodes.indexOf(code)).text(encodeReason(reason)),
  );
  return writer.list(local.alarms, ({ peer, message }) => writer.hex(peer).text(message)).finish();
}

export function decodeLocal(bytes: Uint8Array): Local {
  return decodeRow(bytes, 'local row', (reader) => {
    const feed = (): FeedId => reader.hex(feedIdBytes) as FeedId;
    return {
      self: feed(),
      formerSelves: reader.list(limits.maxMembers, feed),
      rejections: reader.uint(),
      loggedBytes: reader.uint(),
      checkpointedBytes: reader.uint(),
      logStart: reader.uint(),
      halt: reader.optional(() => {
        const code = haltCodes[reader.uint(haltCodes.length - 1)] as Halt['code'];
        const reason = readReason(reader);
        return isTextReason(reason) ? { code, message: reason.text } : removal(reason);
      }),
      alarms: reader.list(limits.maxMembers, () => ({
        peer: feed(),
        message: reader.text(maxReasonBytes),
      })),
    };
  });
}

/** How far this replica has got in one feed. All but `hash`, `clock` and `heardAt` are block numbers. */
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
  /** The blocks up to this one have been dropped. */
  dropped: number;
  /** The last slot that it has a ballot or a write in. */
  heardAt: number;
}

export function encodeFeed(state: FeedState): Uint8Array {
  const writer = new Writer().hex(state.feed).uint(state.seq).hex(state.hash).uint(state.clock);
  writer.uint(state.followed).uint(state.decided).uint(state.applied).uint(state.live);
  return writer.uint(state.dropped).uint(state.heardAt).finish();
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
    dropped: reader.uint(),
    heardAt: reader.uint(),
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
  /** Of the state after it, once it has all run. */
  readonly digest: Hash | undefined;
}

export function encodeSlot({ slot, cut, spans, digest }: DecidedSlot): Uint8Array {
  const writer = new Writer().uint(slot).hex(cut);
  writer.list(spans, ({ feed, after, through }) => writer.hex(feed).uint(after).uint(through));
  return writer.optional(digest, (hash) => writer.hex(hash)).finish();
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
    digest: reader.optional(() => reader.hex(hashBytes)),
  }));
}

/** The blocks that were spent when the log had reached a size. Once it has grown enough, they go. */
export interface Checkpoint {
  readonly loggedBytes: number;
  readonly slot: number;
  readonly spent: readonly Position[];
}

export function encodeCheckpoint({ loggedBytes, slot, spent }: Checkpoint): Uint8Array {
  const writer = new Writer().uint(loggedBytes).uint(slot);
  return writer.list(spent, ({ feed, seq }) => writer.hex(feed).uint(seq)).finish();
}

export function decodeCheckpoint(bytes: Uint8Array): Checkpoint {
  return decodeRow(bytes, 'checkpoint row', (reader) => ({
    loggedBytes: reader.uint(),
    slot: reader.uint(),
    spent: reader.list(Number.MAX_SAFE_INTEGER, () => ({
      feed: reader.hex(feedIdBytes) as FeedId,
      seq: reader.uint(),
    })),
  }));
}
