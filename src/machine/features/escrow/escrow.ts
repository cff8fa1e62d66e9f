// Escrow sets part of a counter aside for one member. The counter keeps its value; every write must
// leave enough of it, so that the member's spending cannot fail.

import { InvalidInputError } from '../../../base/errors.ts';
import type { RowSource } from '../../../base/range.ts';
import { mayHave, pagesOf, rangeOfKey } from '../../../base/range.ts';
import type { FeedId } from '../../../consensus/ids.ts';
import { mayWrite } from '../../../consensus/records.ts';
import type { Catalog } from '../../catalog.ts';
import type { Changes, Debit, Feature, Work } from '../../feature.ts';
import { trait } from '../../feature.ts';
import type { Fields } from '../../fields.ts';
import { parseHexId, parseInteger } from '../../fields.ts';
import { sampleOf } from '../../key-reasons.ts';
import type { Key, StateKey } from '../../keys.ts';
import { dataKey, describeKey, keyBytesOf, parseKey } from '../../keys.ts';
import { applyTo } from '../../mutate.ts';
import type { Add, Amount, Branch, Control, Mutation, Transaction } from '../../transaction.ts';
import { decodeValue } from '../../value.ts';
import { declareGuards } from '../guards.ts';
import type { EscrowReason } from './reasons.ts';
import { escrowWording } from './reasons.ts';
import type { EscrowTerms, StoredEscrow } from './rows.ts';
import {
  allEscrow,
  decodeEscrow,
  encodeEscrow,
  escrowHoldersIn,
  escrowKey,
  escrowOn,
  holdersSection,
} from './rows.ts';

export type EscrowJson =
  /** With `min`, which is 0 unless given, for taking from the counter; with `max`, for adding to it. */
  | { takeEscrow: Key; amount: number; min?: number; max?: number }
  | { returnEscrow: Key; amount: number }
  /** `to` is a member's id. */
  | { giveEscrow: Key; amount: number; to: string };

export type Spend = Add<'spend'>;
type Move<Kind extends string> = Control<Kind> & {
  readonly counter: StateKey;
  readonly amount: number;
};
type Take = Move<'takeEscrow'> & EscrowTerms;
type Give = Move<'giveEscrow'> & { readonly to: FeedId };
type Debiting = Spend | Move<'returnEscrow'> | Give;

declare module '../../transaction.ts' {
  interface FeatureMutations {
    spend: Spend;
    takeEscrow: Take;
    returnEscrow: Move<'returnEscrow'>;
    giveEscrow: Give;
  }
}

const onShare = {
  describe: ({ kind, amount, counter }: Move<string>): string =>
    `${kind.replace('Escrow', '')} ${amount} of ${describeKey(counter)} in escrow`,
  carriedOver: (): Mutation[] => [],
};

export const escrow: Feature = {
  name: 'escrow',
  edition: 1,
  rows: 'e',
  sections: [holdersSection],
  wording: escrowWording,
  mutations: {
    spend: {
      debit: debitOf,
      apply: async (work, spend) => (await applyDebit(work, spend)) ?? applyTo(work, spend),
      describe: ({ by, key }) => `add ${by} to ${describeKey(key)}`,
      carriedOver: (spend) => [{ ...spend, kind: 'add' }],
    },
    takeEscrow: {
      ...onShare,
      control: { fields: ['amount', 'min', 'max'], parse: parseTake },
      traits: trait.changesCatalog | trait.addsCover,
      apply: take,
      footprint: ({ counter }) => rangeOfKey(counter),
      claim: ({ counter }) => counter,
    },
    returnEscrow: {
      ...onShare,
      control: { fields: ['amount'], parse: (given) => parseMove(given.returnEscrow, given) },
      debit: debitOf,
      apply: applyDebit,
    },
    giveEscrow: {
      ...onShare,
      control: {
        fields: ['amount', 'to'],
        parse: (given) => ({
          ...parseMove(given.giveEscrow, given),
          to: parseHexId(given.to, 'to') as FeedId,
        }),
      },
      // The receiver joins the holders.
      traits: trait.changesCatalog,
      debit: debitOf,
      apply: applyDebit,
    },
  },
  covers: (key, rows, { catalog }) => isInUse(catalog) && mayHave(rows, escrowKey(key)),
  guard: (work, key, value) =>
    value !== undefined && isInUse(work.catalog) ? checkRemainder(work, key, value) : undefined,
  admit,
  forget,
  async *ties(rows, catalog) {
    if (!isInUse(catalog)) return;
    for await (const page of pagesOf(rows, { ...allEscrow, reverse: false }))
      for (const [key] of page)
        yield { range: rangeOfKey(dataKey(keyBytesOf(key))), barsReads: true };
  },
};

export function isSpendable(by: Amount): boolean {
  return Number.isSafeInteger(Number(by)) && Number(by) !== 0;
}

/** True if it does nothing but spend escrow. Once such a write is recorded, it commits. */
export function isGuaranteed({ branches }: Transaction): boolean {
  const { conditions, mutations } = branches[0] as Branch;
  return (
    mutations[0]?.kind === 'spend' &&
    branches.length === 1 &&
    conditions.length === 0 &&
    mutations.every(({ kind }) => kind === 'spend')
  );
}

const isInUse = (catalog: Catalog): boolean => escrowHoldersIn(catalog).length > 0;

function parseMove(counter: unknown, { amount }: Fields): Omit<Move<string>, keyof Control> {
  return { counter: parseKey(counter), amount: parseInteger(amount, 'amount', 1) };
}

function parseTake(given: Fields): Omit<Take, keyof Control> {
  if (given.min !== undefined && given.max !== undefined)
    throw new InvalidInputError('Escrow goes one way. Give "min" or "max", not both.');
  const side = given.max === undefined ? 'min' : 'max';
  const limit = parseInteger(given[side] ?? 0, side, Number.MIN_SAFE_INTEGER);
  return { ...parseMove(given.takeEscrow, given), limit, direction: side === 'min' ? -1 : 1 };
}

function debitOf(mutation: Debiting): Debit {
  return mutation.kind === 'spend'
    ? { key: mutation.key, amount: Math.abs(Number(mutation.by)) }
    : { key: mutation.counter, amount: mutation.amount };
}

const termsOf = ({ direction, limit }: EscrowTerms): EscrowTerms => ({ direction, limit });

const totalOf = ({ shares }: StoredEscrow): number =>
  [...shares.values()].reduce((sum, share) => sum + share, 0);

function credit({ shares }: StoredEscrow, feed: FeedId, amount: number): void {
  const share = (shares.get(feed) ?? 0) + amount;
  if (share === 0) shares.delete(feed);
  else shares.set(feed, share);
}

function declareHolder(work: Work, feed: FeedId): void {
  const holders = escrowHoldersIn(work.catalog);
  declareGuards(work);
  if (!holders.includes(feed)) work.declare(holdersSection, [...holders, feed]);
}

async function take(work: Work, asked: Take): Promise<EscrowReason | undefined> {
  const { counter: key, amount } = asked;
  const held = (await escrowOn(work, key)) ?? { ...termsOf(asked), shares: new Map() };
  if (held.direction !== asked.direction || held.limit !== asked.limit)
    return { code: 'escrow-conflict', key, amount, asked: termsOf(asked), held: termsOf(held) };
  const stored = await work.get(key);
  const free = freeIn(held, stored);
  if (free === undefined)
    return { code: 'escrow-not-number', key, amount, found: sampleOf(stored as Uint8Array) };
  if (free < amount) return { code: 'escrow-not-free', key, amount, free: Math.max(0, free) };
  if (totalOf(held) + amount > Number.MAX_SAFE_INTEGER)
    return { code: 'escrow-too-large', key, amount };
  credit(held, work.origin.feed, amount);
  work.set(escrowKey(key), encodeEscrow(held));
  declareHolder(work, work.origin.feed);
  return undefined;
}

/** How far the counter is from its limit, less what is set aside. Undefined unless it is a safe number; an absent key counts as 0. */
function freeIn(held: StoredEscrow, stored: Uint8Array | undefined): number | undefined {
  const value = stored ? decodeValue(stored) : 0;
  const isSafe =
    (typeof value === 'number' || typeof value === 'bigint') &&
    Math.abs(Number(value)) <= Number.MAX_SAFE_INTEGER;
  if (!isSafe) return undefined;
  // In whole units and exactly, so that no rounding can let the counter past its limit.
  const units = BigInt(held.direction < 0 ? Math.floor(Number(value)) : Math.ceil(Number(value)));
  return Number(BigInt(held.direction) * (BigInt(held.limit) - units) - BigInt(totalOf(held)));
}

/** `promised` is what earlier writes may yet take. */
async function checkDebit(
  mutation: Debiting,
  rows: RowSource,
  feed: FeedId,
  promised = 0,
): Promise<EscrowReason | undefined> {
  const { key, amount } = debitOf(mutation);
  const held = await escrowOn(rows, key);
  const left = Math.max(0, (held?.shares.get(feed) ?? 0) - promised);
  if (held === undefined || left < amount) return { code: 'escrow-short', key, amount, left };
  if (mutation.kind !== 'spend') return undefined;
  const { direction, limit } = held;
  if (Math.sign(Number(mutation.by)) !== direction)
    return { code: 'escrow-direction', key, direction, limit };
  const [near, far] = direction < 0 ? [mutation.min, mutation.max] : [mutation.max, mutation.min];
  if (far === undefined && (near === undefined || (direction < 0 ? near <= limit : near >= limit)))
    return undefined;
  return { code: 'escrow-limit', key, direction, limit };
}

async function applyDebit(work: Work, mutation: Debiting): Promise<EscrowReason | undefined> {
  const { feed, roleOf } = work.origin;
  const { key, amount } = debitOf(mutation);
  const to = mutation.kind === 'giveEscrow' ? mutation.to : undefined;
  const reason = await checkDebit(mutation, work, feed);
  if (reason !== undefined) return reason;
  if (to !== undefined && !mayWrite(roleOf(to))) return { code: 'escrow-receiver', member: to };
  const held = (await escrowOn(work, key)) as StoredEscrow;
  credit(held, feed, -amount);
  if (to !== undefined) {
    credit(held, to, amount);
    declareHolder(work, to);
  }
  work.set(escrowKey(key), encodeEscrow(held));
  return undefined;
}

/** Whether a key's new value leaves what is set aside. */
async function checkRemainder(
  rows: RowSource,
  key: StateKey,
  value: Uint8Array | null,
): Promise<EscrowReason | undefined> {
  const held = await escrowOn(rows, key);
  // Mutant escrow-unprotected: test true
  if (held === undefined || ((value && freeIn(held, value)) ?? -1) >= 0) return undefined;
  return { code: 'in-escrow', key, amount: totalOf(held), ...termsOf(held) };
}

/** Only committed escrow counts, less all that the writer's undecided writes could take. */
async function admit(
  { branches }: Transaction,
  rows: RowSource,
  writer: FeedId,
  promised: (key: StateKey) => number,
): Promise<EscrowReason | undefined> {
  const taken = new Map<StateKey, number>();
  for (const mutation of branches.flatMap(({ mutations }) => mutations)) {
    if (
      mutation.kind !== 'spend' &&
      mutation.kind !== 'returnEscrow' &&
      mutation.kind !== 'giveEscrow'
    )
      continue;
    const { key, amount } = debitOf(mutation);
    // Mutant pending-escrow-forgotten: value 0
    const before = taken.get(key) ?? promised(key);
    const reason = await checkDebit(mutation, rows, writer, before);
    if (reason !== undefined) return reason;
    taken.set(key, before + amount);
  }
  return undefined;
}

async function forget(member: FeedId, rows: RowSource, catalog: Catalog): Promise<Changes> {
  const changes: Changes = new Map();
  if (!escrowHoldersIn(catalog).includes(member)) return changes;
  for await (const page of pagesOf(rows, { ...allEscrow, reverse: false })) {
    for (const [key, bytes] of page) {
      const held = decodeEscrow(bytes);
      if (held.shares.delete(member)) changes.set(key, encodeEscrow(held));
    }
  }
  return changes;
}
