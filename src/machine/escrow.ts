// Escrow sets part of a counter aside for one member. The counter keeps its value; every write must
// leave enough of it, so that the member's spending cannot fail.

import { Reader, Writer } from '../base/codec.ts';
import { limits } from '../base/limits.ts';
import { pagesOf, type RowSource } from '../base/range.ts';
import { type FeedId, feedIdBytes } from '../consensus/ids.ts';
import { mayWrite } from '../consensus/records.ts';
import type { ControlOf } from './controls.ts';
import { allEscrow, describeKey, escrowKey, type StateKey } from './keys.ts';
import type { Add, Branch, Mutation, Transaction } from './transaction.ts';
import { decodeValue, describeValue } from './value.ts';
import type { Failure, Work } from './work.ts';

export interface Escrow {
  /** Which way spending moves the counter. */
  readonly direction: 1 | -1;
  /** Where the counter may stand once all is spent. */
  readonly limit: number;
  readonly shares: Map<FeedId, number>;
}

function encodeEscrow({ direction, limit, shares }: Escrow): Uint8Array | null {
  if (shares.size === 0) return null;
  const writer = new Writer()
    .flag(direction > 0)
    .flag(limit < 0)
    .uint(Math.abs(limit));
  return writer.list([...shares], ([feed, amount]) => writer.hex(feed).uint(amount)).finish();
}

export function decodeEscrow(bytes: Uint8Array): Escrow {
  const reader = new Reader(bytes, 'escrow');
  const direction = reader.flag() ? 1 : -1;
  const limit = reader.flag() ? -reader.uint() : reader.uint();
  const shares = reader.list(
    limits.maxMembers,
    () => [reader.hex(feedIdBytes) as FeedId, reader.uint()] as const,
  );
  return reader.end({ direction, limit, shares: new Map(shares) });
}

async function escrowOn(rows: RowSource, counter: StateKey): Promise<Escrow | undefined> {
  const bytes = await rows.get(escrowKey(counter));
  return bytes && decodeEscrow(bytes);
}

function credit({ shares }: Escrow, feed: FeedId, amount: number): void {
  const share = (shares.get(feed) ?? 0) + amount;
  if (share === 0) shares.delete(feed);
  else shares.set(feed, share);
}

const totalOf = ({ shares }: Escrow): number =>
  [...shares.values()].reduce((sum, share) => sum + share, 0);
const describeLimit = ({ direction, limit }: Omit<Escrow, 'shares'>): string =>
  `${direction < 0 ? 'minimum' : 'maximum'} ${limit}`;

export async function takeEscrow(
  work: Work,
  take: ControlOf<'takeEscrow'>,
): Promise<Failure | undefined> {
  const { counter, amount, direction, limit } = take;
  const escrow = (await escrowOn(work, counter)) ?? { direction, limit, shares: new Map() };
  const refuse = (why: string): Failure =>
    `taking ${amount} of ${describeKey(counter)} in escrow ${why}`;
  if (escrow.direction !== direction || escrow.limit !== limit)
    return refuse(
      `with the ${describeLimit(take)} conflicts with escrow that has the ${describeLimit(escrow)}`,
    );
  const free = freeIn(escrow, await work.get(counter));
  if (typeof free === 'string') return refuse(free);
  if (free < amount) return refuse(`needs more than the ${Math.max(0, free)} that is free`);
  if (totalOf(escrow) + amount > Number.MAX_SAFE_INTEGER) return refuse('would lose digits');
  credit(escrow, work.origin.feed, amount);
  work.set(escrowKey(counter), encodeEscrow(escrow));
  work.setSchema(work.schema.withEscrowAt(work.origin.feed));
  return undefined;
}

/** How far the counter is from its limit, less what is set aside. An absent key counts as 0. */
function freeIn(escrow: Escrow, stored: Uint8Array | null | undefined): number | Failure {
  const value = stored ? decodeValue(stored) : 0;
  const isSafe =
    (typeof value === 'number' || typeof value === 'bigint') &&
    Math.abs(Number(value)) <= Number.MAX_SAFE_INTEGER;
  if (!isSafe) return `needs a number below 2^53, not ${describeValue(stored as Uint8Array)}`;
  // In whole units and exactly, so that no rounding can let the counter past its limit.
  const units = BigInt(escrow.direction < 0 ? Math.floor(Number(value)) : Math.ceil(Number(value)));
  return Number(
    BigInt(escrow.direction) * (BigInt(escrow.limit) - units) - BigInt(totalOf(escrow)),
  );
}

/** What a mutation takes out of its writer's escrow. */
export interface Debit {
  readonly counter: StateKey;
  readonly amount: number;
  readonly spend?: Add;
  readonly to?: FeedId;
}

export function debitOf(mutation: Mutation): Debit | undefined {
  if (mutation.kind === 'returnEscrow' || mutation.kind === 'giveEscrow') return mutation;
  if (mutation.kind !== 'add' || !mutation.fromEscrow) return undefined;
  return { counter: mutation.key, amount: Math.abs(Number(mutation.by)), spend: mutation };
}

export function debitsIn({ branches }: Transaction): Debit[] {
  return branches.flatMap(({ mutations }) =>
    mutations.flatMap((mutation) => debitOf(mutation) ?? []),
  );
}

/** True if it does nothing but spend escrow. Once such a write is recorded, it commits. */
export function isGuaranteed({ branches }: Transaction): boolean {
  const { conditions, mutations } = branches[0] as Branch;
  return (
    mutations[0]?.kind === 'add' &&
    branches.length === 1 &&
    conditions.length === 0 &&
    mutations.every((one) => debitOf(one)?.spend)
  );
}

/** `promised` is what earlier writes may yet take. */
export async function problemWith(
  debit: Debit,
  rows: RowSource,
  feed: FeedId,
  promised = 0,
): Promise<Failure | undefined> {
  const { counter, amount, spend } = debit;
  const escrow = await escrowOn(rows, counter);
  const left = Math.max(0, (escrow?.shares.get(feed) ?? 0) - promised);
  const key = describeKey(counter);
  if (escrow === undefined || left < amount)
    return `it needs ${amount} of ${key} in escrow, and its writer has ${left}. Take more, and wait until that is committed`;
  if (spend === undefined) return undefined;
  const { direction, limit } = escrow;
  if (Math.sign(Number(spend.by)) !== direction)
    return `the escrow on ${key} is for ${direction < 0 ? 'taking from' : 'adding to'} it`;
  const [near, far] = direction < 0 ? [spend.min, spend.max] : [spend.max, spend.min];
  if (far === undefined && (near === undefined || (direction < 0 ? near <= limit : near >= limit)))
    return undefined;
  return `the escrow on ${key} guarantees only the ${describeLimit(escrow)}`;
}

export async function applyDebit(work: Work, debit: Debit): Promise<Failure | undefined> {
  const { feed, roleOf } = work.origin;
  const { counter, amount, to } = debit;
  const problem = await problemWith(debit, work, feed);
  if (problem !== undefined) return problem;
  if (to !== undefined && !mayWrite(roleOf(to)))
    return `escrow cannot go to ${to}, which is not a member that may write`;
  const escrow = (await escrowOn(work, counter)) as Escrow;
  credit(escrow, feed, -amount);
  if (to !== undefined) {
    credit(escrow, to, amount);
    work.setSchema(work.schema.withEscrowAt(to));
  }
  work.set(escrowKey(counter), encodeEscrow(escrow));
  return undefined;
}

/** Whether a key's new value leaves what is set aside. */
export async function checkEscrow(
  rows: RowSource,
  key: StateKey,
  value: Uint8Array | null,
): Promise<Failure | undefined> {
  const escrow = await escrowOn(rows, key);
  if (escrow === undefined) return undefined;
  const free = value && freeIn(escrow, value);
  // Mutant escrow-unprotected: test true
  if (typeof free === 'number' && free >= 0) return undefined;
  const { limit, direction } = escrow;
  const total = totalOf(escrow);
  return `${total} of ${describeKey(key)} is in escrow, so it must stay a number of ${direction < 0 ? 'at least' : 'at most'} ${limit - direction * total}`;
}

/** The changes that free all that a member had in escrow. */
export async function forfeitEscrow(
  rows: RowSource,
  feed: FeedId,
): Promise<Map<StateKey, Uint8Array | null>> {
  const changes = new Map<StateKey, Uint8Array | null>();
  for await (const page of pagesOf(rows, { ...allEscrow, reverse: false })) {
    for (const [key, bytes] of page) {
      const escrow = decodeEscrow(bytes);
      if (escrow.shares.delete(feed)) changes.set(key, encodeEscrow(escrow));
    }
  }
  return changes;
}

/** For a write that another member carries over: it must not use that member's escrow or allowance. */
export function withoutEscrow({ id, branches }: Transaction): Transaction {
  const plain = (mutation: Mutation): Mutation[] => {
    if (mutation.kind === 'add') return [{ ...mutation, fromEscrow: false }];
    return ['takeEscrow', 'allow'].includes(mutation.kind) || debitOf(mutation) ? [] : [mutation];
  };
  return {
    id,
    branches: branches.map(({ conditions, mutations }) => ({
      conditions,
      mutations: mutations.flatMap(plain),
    })),
  };
}
