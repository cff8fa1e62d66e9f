// A bound as the space declares it. Keeping to it is the work of src/services/bounds/.

import { Reader, Writer } from '../../../base/codec.ts';
import { InvalidInputError } from '../../../base/errors.ts';
import { limits } from '../../../base/limits.ts';
import { type KeyRange, keyAfter, prefixRange } from '../../../base/range.ts';
import { describeInput } from '../../../base/words.ts';
import { type FeedId, feedIdBytes } from '../../../consensus/ids.ts';
import type { Catalog, Section } from '../../catalog.ts';
import { listSection } from '../../catalog.ts';
import type { Work } from '../../feature.ts';
import {
  parseFields,
  parseFlag,
  parseHexId,
  parseInteger,
  parseList,
  parseOneOf,
} from '../../fields.ts';
import { describeKey, type Key, parsePrefix, type StateKey, userKey } from '../../keys.ts';
import { decodeValue, encodeValue } from '../../value.ts';

/** The part of a subscription's allowance that each writer starts with. */
export const partsPerWriter = 1_024;

export interface SubscriptionTerms {
  readonly leaseMs: number;
  readonly method: 'partition' | 'share';
  readonly rebalance: boolean;
}

/** Members are given by their ids. */
export interface BoundJson {
  /** 16 random hex digits. A bound that is set again is another bound. */
  id: string;
  /** For a subscription, the whole key. */
  prefix: Key;
  numerical?: number;
  unit: 'amount' | 'writes';
  order?: number;
  stalenessMs?: number;
  eager: boolean;
  timeoutMs: number;
  /** Those among whom the numerical error is divided. */
  writers: readonly string[];
  /** The members whose reads it bounds; all unless given. */
  at?: readonly string[];
  subscription?: SubscriptionTerms;
}

export interface Bound extends Readonly<Omit<BoundJson, 'prefix' | 'writers' | 'at'>> {
  readonly prefix: StateKey;
  readonly range: KeyRange;
  readonly writers: readonly FeedId[];
  readonly at: readonly FeedId[] | undefined;
}

const boundFields = [
  'id',
  'prefix',
  'numerical',
  'unit',
  'order',
  'stalenessMs',
  'eager',
  'timeoutMs',
  'writers',
  'at',
  'subscription',
];
export const maxTimeoutMs: number = 24 * 3_600_000;

export function parseBound(input: unknown, subject: string): Bound {
  const given = parseFields(input, subject, boundFields);
  const optional = <T>(name: string, parse: (value: unknown, name: string) => T): T | undefined =>
    given[name] === undefined ? undefined : parse(given[name], name);
  const count = (value: unknown, name: string): number => parseInteger(value, name, 0);
  const members = (value: unknown, name: string): FeedId[] => [
    ...new Set(parseList(value, name, parseHexId) as FeedId[]),
  ];
  const prefix = parsePrefix(given.prefix, 'The prefix');
  const subscription = optional('subscription', parseTerms);
  const bound: Bound = {
    id: parseHexId(given.id, 'id'),
    prefix,
    range: subscription ? { gte: prefix, lt: keyAfter(prefix) } : prefixRange(prefix),
    numerical: optional('numerical', parseMargin),
    unit: parseOneOf(given.unit, 'unit', ['amount', 'writes']),
    order: optional('order', count),
    stalenessMs: optional('stalenessMs', count),
    eager: parseFlag(given.eager, 'eager'),
    timeoutMs: parseInteger(given.timeoutMs, 'timeoutMs', 0, maxTimeoutMs),
    writers: members(given.writers, 'writers'),
    at: optional('at', members),
    subscription,
  };
  const problem = problemOf(bound);
  if (problem !== undefined) throw new InvalidInputError(problem);
  return bound;
}

function problemOf({
  numerical,
  order,
  stalenessMs,
  writers,
  at,
  subscription,
}: Bound): string | undefined {
  if ((numerical ?? order ?? stalenessMs) === undefined)
    return 'A bound needs at least one of a numerical error, an order error and a staleness.';
  if ([writers, at].some((list) => list && (list.length === 0 || list.length > limits.maxMembers)))
    return "A bound's list of members is empty, or longer than a space can be.";
  if (subscription && (at?.length !== 1 || (order ?? stalenessMs) !== undefined))
    return 'A subscription has one subscriber, and only a numerical error.';
  return undefined;
}

export function parseMargin(input: unknown, name: string): number {
  if (typeof input === 'number' && input >= 0 && input <= Number.MAX_SAFE_INTEGER) return input;
  throw new InvalidInputError(
    `"${name}" must be a number of at least 0, not ${describeInput(input)}.`,
  );
}

function parseTerms(input: unknown, at: string): SubscriptionTerms {
  const given = parseFields(input, at, ['leaseMs', 'method', 'rebalance']);
  return {
    leaseMs: parseInteger(given.leaseMs, 'leaseMs', limits.minLeaseMs, limits.maxLeaseMs),
    method: parseOneOf(given.method, 'method', ['partition', 'share']),
    rebalance: parseFlag(given.rebalance, 'rebalance'),
  };
}

export function formatBound({ range: _, ...bound }: Bound): BoundJson {
  return { ...bound, prefix: userKey(bound.prefix) };
}

export function describeBound({
  subscription,
  prefix,
}: {
  subscription?: unknown;
  prefix: StateKey;
}): string {
  return `the ${subscription ? 'subscription to' : 'bound on'} ${describeKey(prefix)}`;
}

export function holdsAt({ at }: Bound, member: FeedId): boolean {
  return at === undefined || at.includes(member);
}

/** Writes are final before they are answered, and reads ask a quorum, so nobody need hear from everyone. */
export function isOneCopy({ order, stalenessMs, at }: Bound): boolean {
  return order === 0 && stalenessMs === 0 && at === undefined;
}

export const boundsSection: Section<readonly Bound[]> = listSection(
  limits.maxBounds,
  (reader) => parseBound(decodeValue(reader.bytes(limits.maxValueBytes)), 'A stored bound'),
  (writer, bound) => writer.bytes(encodeValue(formatBound(bound))),
);

export const boundsIn = (catalog: Catalog): readonly Bound[] => catalog.get(boundsSection);

export const hasBounds = (catalog: Catalog): boolean => boundsIn(catalog).length > 0;

export const sharesKey = (boundId: string): StateKey => `a${boundId}`;

/** A subscription lasts as long as the lease on the row of its shares. */
export function endSubscription(work: Work, leased: StateKey): void {
  work.set(leased, null);
  work.declare(
    boundsSection,
    boundsIn(work.catalog).filter(({ id }) => sharesKey(id) !== leased),
  );
}

/** How a subscription's allowance is divided now. */
export type Shares = ReadonlyMap<FeedId, number>;

export function encodeShares(shares: Shares): Uint8Array {
  const writer = new Writer();
  return writer.list([...shares], ([feed, parts]) => writer.hex(feed).uint(parts)).finish();
}

export function decodeShares(bytes: Uint8Array | undefined): Shares {
  if (bytes === undefined) return new Map();
  const reader = new Reader(bytes, 'list of shares');
  const shares = reader.list(
    bytes.length,
    () => [reader.hex(feedIdBytes) as FeedId, reader.uint()] as const,
  );
  return new Map(reader.end(shares));
}
