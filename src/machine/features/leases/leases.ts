// Leases with fences: a key under a lease changes only in a transaction that shows its fence.

import { limits } from '../../../base/limits.ts';
import type { KeyRange } from '../../../base/range.ts';
import { mayHave, pagesOf, prefixRange, rangeOfKey } from '../../../base/range.ts';
import type { Reason, Wording } from '../../../base/reason.ts';
import { quoted } from '../../../base/words.ts';
import type { Catalog } from '../../catalog.ts';
import { listSection } from '../../catalog.ts';
import type { Feature, Work } from '../../feature.ts';
import { trait } from '../../feature.ts';
import type { Fields } from '../../fields.ts';
import { parseFlag, parseInteger, parseLabel } from '../../fields.ts';
import type { Key, StateKey } from '../../keys.ts';
import { describeKey, isDataKey, parseKey, parsePrefix } from '../../keys.ts';
import type { Branch, Condition, Control, FeatureConditions } from '../../transaction.ts';
import { endSubscription } from '../bounds/bound.ts';
import { declareGuards, guardsSection, hasGuards } from '../guards.ts';
import type { StoredLease } from './rows.ts';
import {
  allLeases,
  decodeFence,
  decodeLease,
  encodeFence,
  encodeLease,
  grant,
  leasedKey,
  leaseKey,
  leaseNumbered,
} from './rows.ts';

export type LeaseJson =
  | { lease: Key; prefix?: boolean; ttlMs: number; owner?: string }
  | { renew: number }
  | { release: number }
  | { expire: number; renewals: number };

type Acquire = Control<'lease'> & Pick<StoredLease, 'target' | 'isPrefix' | 'owner' | 'ttlMs'>;
type Fenced<Kind extends string> = Control<Kind> & { readonly fence: number };

declare module '../../transaction.ts' {
  interface FeatureConditions {
    /** `key` is that of the lease's row. */
    fence: { readonly kind: 'fence'; readonly key: StateKey; readonly fence: number };
  }
  interface FeatureMutations {
    lease: Acquire;
    renew: Fenced<'renew'>;
    release: Fenced<'release'>;
    expire: Fenced<'expire'> & { readonly renewals: number };
  }
}

/** `key` is the lease's target. */
type Held = { readonly key: StateKey } & Pick<StoredLease, 'fence' | 'isPrefix' | 'owner'>;

type LeaseReason =
  | (Held & { readonly code: 'leased' | 'fence-missing' })
  | { readonly code: 'lease-ended'; readonly fence: number };

const describeHeld = ({ fence, key, isPrefix, owner }: Held): string =>
  `lease ${fence}${owner && `, of ${quoted(owner)},`} holds ${isPrefix ? 'the keys under ' : ''}${describeKey(key)}`;

const wording: Wording<LeaseReason> = {
  leased: describeHeld,
  'fence-missing': (reason) => `${describeHeld(reason)}, and the write does not carry that fence`,
  'lease-ended': ({ fence }) => `lease ${fence} has ended, or was never given`,
};

/** The lengths of the prefixes that have ever been leased: where to look for a lease over a key. */
const lengthsSection = listSection<number>(
  limits.maxKeyBytes + 1,
  (reader) => reader.uint(),
  (writer, length) => writer.uint(length),
);

/** Any member may, as a reader can hold a subscription's lease, and a voter ends those that run out. */
const onFence = {
  isOpenToReaders: (): boolean => true,
  describe: ({ kind, fence }: Fenced<string>): string => `${kind} lease ${fence}`,
};

export const leases: Feature = {
  name: 'leases',
  edition: 1,
  rows: 'lmn',
  sections: [guardsSection, lengthsSection],
  wording,
  conditions: {
    fence: async ({ key, fence }: FeatureConditions['fence'], rows) => {
      // Mutant ended-lease-accepted: value undefined
      return (await rows.get(key)) === undefined ? ended(fence) : undefined;
    },
  },
  mutations: {
    lease: {
      control: { fields: ['prefix', 'ttlMs', 'owner'], parse: parseAcquire },
      traits: trait.changesCatalog | trait.addsCover,
      apply: acquire,
      describe: ({ target }) => `lease ${describeKey(target)}`,
      footprint: rangeOfLease,
    },
    renew: {
      ...onFence,
      control: { fields: [], parse: ({ renew }) => ({ fence: parseFence(renew) }) },
      apply: change,
    },
    release: {
      ...onFence,
      control: { fields: [], parse: ({ release }) => ({ fence: parseFence(release) }) },
      traits: trait.changesCatalog,
      apply: change,
    },
    expire: {
      ...onFence,
      control: {
        fields: ['renewals'],
        parse: ({ expire, renewals }) => ({
          fence: parseFence(expire),
          renewals: parseInteger(renewals, 'renewals', 0),
        }),
      },
      traits: trait.changesCatalog,
      isInternal: true,
      // Several voters may write this, and a renewal may come first. Neither is worth a rejection.
      async apply(work, { fence, renewals }) {
        const lease = await leaseNumbered(work, fence);
        if (lease?.renewals === renewals) end(work, lease);
        return undefined;
      },
    },
  },
  covers: (key, rows, { catalog }) =>
    hasGuards(catalog) &&
    targetsOver(key, catalog).some((target) => mayHave(rows, leasedKey(target))),
  guard: (work, key, _, branch) =>
    hasGuards(work.catalog) ? checkFence(work, key, branch) : undefined,
  async *ties(rows, catalog) {
    if (!hasGuards(catalog)) return;
    for await (const page of pagesOf(rows, { ...allLeases, reverse: false }))
      for (const [, bytes] of page) yield { range: rangeOfLease(decodeLease(bytes)) };
  },
};

const parseFence = (input: unknown): number => parseInteger(input, 'fence', 1);

export function fenceCondition(input: unknown): Condition {
  const fence = parseFence(input);
  return { kind: 'fence', key: leaseKey(fence), fence };
}

function parseAcquire({ lease, prefix, ttlMs, owner }: Fields): Omit<Acquire, keyof Control> {
  const isPrefix = parseFlag(prefix, 'prefix');
  return {
    target: isPrefix ? parsePrefix(lease, 'The prefix') : parseKey(lease),
    isPrefix,
    ttlMs: parseInteger(ttlMs, 'ttlMs', limits.minLeaseMs, limits.maxLeaseMs),
    owner: owner === undefined ? '' : parseLabel(owner, "A lease's owner"),
  };
}

function rangeOfLease({ target, isPrefix }: Pick<StoredLease, 'target' | 'isPrefix'>): KeyRange {
  return isPrefix ? prefixRange(target) : rangeOfKey(target);
}

const ended = (fence: number): LeaseReason => ({ code: 'lease-ended', fence });

const heldBy = ({ target, fence, isPrefix, owner }: StoredLease): Held => ({
  key: target,
  fence,
  isPrefix,
  owner,
});

/** The key itself, and each of its prefixes that may be leased. */
function targetsOver(key: StateKey, catalog: Catalog): StateKey[] {
  const targets = [key];
  for (const length of catalog.get(lengthsSection))
    if (length < key.length) targets.push(key.slice(0, length));
  return targets;
}

async function leaseOver(work: Work, key: StateKey): Promise<StoredLease | undefined> {
  for (const target of targetsOver(key, work.catalog)) {
    const fence = await work.get(leasedKey(target));
    const lease = fence && (await leaseNumbered(work, decodeFence(fence)));
    if (lease && (lease.isPrefix || target === key)) return lease;
  }
  return undefined;
}

async function leaseUnder(work: Work, prefix: StateKey): Promise<StoredLease | undefined> {
  const [first] = await work.page({ ...prefixRange(leasedKey(prefix)), reverse: false }, 1);
  return first && leaseNumbered(work, decodeFence(first[1]));
}

async function acquire(work: Work, terms: Acquire): Promise<LeaseReason | undefined> {
  const { target, isPrefix } = terms;
  const rival =
    (await leaseOver(work, target)) ?? (isPrefix ? await leaseUnder(work, target) : undefined);
  if (rival !== undefined) return { code: 'leased', ...heldBy(rival) };
  work.set(leasedKey(target), encodeFence(await grant(work, terms)));
  declareGuards(work);
  const lengths = work.catalog.get(lengthsSection);
  if (isPrefix && !lengths.includes(target.length))
    work.declare(lengthsSection, [...lengths, target.length]);
  return undefined;
}

async function change(work: Work, { kind, fence }: Fenced<string>): Promise<Reason | undefined> {
  const lease = await leaseNumbered(work, fence);
  if (lease === undefined) return kind === 'renew' ? ended(fence) : undefined;
  if (work.origin.bar !== undefined && lease.holder !== work.origin.feed) return work.origin.bar;
  if (kind === 'release') end(work, lease);
  else work.set(leaseKey(fence), encodeLease({ ...lease, renewals: lease.renewals + 1 }));
  return undefined;
}

function end(work: Work, { fence, target }: StoredLease): void {
  work.set(leaseKey(fence), null);
  if (isDataKey(target)) work.set(leasedKey(target), null);
  else endSubscription(work, target);
}

async function checkFence(
  work: Work,
  key: StateKey,
  { conditions }: Branch,
): Promise<LeaseReason | undefined> {
  const lease = await leaseOver(work, key);
  if (
    lease === undefined ||
    conditions.some((one) => one.kind === 'fence' && one.fence === lease.fence)
  )
    return undefined;
  return { code: 'fence-missing', ...heldBy(lease) };
}
