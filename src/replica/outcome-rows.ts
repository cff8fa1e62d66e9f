// The encoding of the rows that say how writes ended.

import { type ByteString, fromByteString } from '../base/bytes.ts';
import { Writer } from '../base/codec.ts';
import { sha256 } from '../base/crypto.ts';
import { limits } from '../base/limits.ts';
import type { Reason } from '../base/reason.ts';
import { encodeReason } from '../base/reason.ts';
import { hashPrefixBytes } from '../consensus/block.ts';
import type { WritePosition } from '../consensus/ids.ts';
import type { DeferredWrite } from '../machine/feature.ts';
import {
  committed,
  type Outcome,
  readOutcome,
  readReason,
  writeOutcome,
} from '../machine/outcome.ts';
import type { Transaction } from '../machine/transaction.ts';
import { decodeTransaction, encodeTransaction } from '../machine/transaction-codec.ts';
import { decodeRow, rejectionIndexKey, rejectionKey } from './layout.ts';

export interface BlockOutcomes {
  readonly slot: number;
  readonly hashPrefix: string;
  readonly outcomes: readonly Outcome[];
}

/** One row serves a whole block, and lists only the writes that did not simply commit. */
export function encodeOutcomes({ slot, hashPrefix, outcomes }: BlockOutcomes): Uint8Array {
  const exceptions: [number, Outcome][] = [];
  outcomes.forEach((outcome, index) => {
    if (outcome !== committed) exceptions.push([index, outcome]);
  });
  const writer = new Writer(32).uint(slot).hex(hashPrefix).uint(outcomes.length);
  return writer
    .list(exceptions, ([index, outcome]) => writeOutcome(writer.uint(index), outcome))
    .finish();
}

export function decodeOutcomes(bytes: Uint8Array): BlockOutcomes {
  return decodeRow(bytes, 'outcomes row', (reader) => {
    const slot = reader.uint();
    const hashPrefix = reader.hex(hashPrefixBytes);
    const outcomes = new Array<Outcome>(reader.uint(limits.maxBlockRecords)).fill(committed);
    const exceptions = reader.list(
      outcomes.length,
      () => [reader.uint(outcomes.length - 1), readOutcome(reader)] as const,
    );
    for (const [index, outcome] of exceptions) outcomes[index] = outcome;
    return { slot, hashPrefix, outcomes };
  });
}

export interface StoredRejection {
  readonly id: string;
  readonly slot: number;
  readonly reason: Reason;
  readonly transaction: Transaction;
}

export function encodeRejection({ id, slot, reason, transaction }: StoredRejection): Uint8Array {
  return new Writer()
    .text(id)
    .uint(slot)
    .text(encodeReason(reason))
    .bytes(encodeTransaction(transaction))
    .finish();
}

export function decodeRejection(bytes: Uint8Array): StoredRejection {
  return decodeRow(bytes, 'rejection row', (reader) => ({
    id: reader.text(limits.maxIdBytes),
    slot: reader.uint(),
    reason: readReason(reader),
    transaction: decodeTransaction(reader.bytes(limits.maxTransactionBytes)),
  }));
}

/** Stands in for the place of a write that was parked: no block has the number 0. */
export function placeOfParked({ feed, id }: Pick<DeferredWrite, 'feed' | 'id'>): WritePosition {
  return { feed, seq: 0, index: Number.parseInt(sha256(id).slice(0, 12), 16) };
}

/** The two rows that keep a rejected write: itself, in order, and the way to it from its id. */
export function rejectionRows(
  rejection: StoredRejection,
  position: WritePosition,
): [ByteString, Uint8Array][] {
  const key = rejectionKey(rejection.slot, position);
  return [
    [key, encodeRejection(rejection)],
    [rejectionIndexKey(rejection.id), fromByteString(key)],
  ];
}
