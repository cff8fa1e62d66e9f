// Declares and drops bounds, and moves a subscription's allowance. Keeping to them is a service's work.

import { limits } from '../../../base/limits.ts';
import type { Wording } from '../../../base/reason.ts';
import type { FeedId } from '../../../consensus/ids.ts';
import type { Feature, Work } from '../../feature.ts';
import { trait } from '../../feature.ts';
import { parseHexId, parseInteger } from '../../fields.ts';
import type { Key, StateKey } from '../../keys.ts';
import { describeKey, parsePrefix } from '../../keys.ts';
import type { Control } from '../../transaction.ts';
import { grant } from '../leases/rows.ts';
import type { Bound, BoundJson } from './bound.ts';
import {
  boundsIn,
  boundsSection,
  decodeShares,
  describeBound,
  encodeShares,
  formatBound,
  parseBound,
  partsPerWriter,
  sharesKey,
} from './bound.ts';

export type BoundControlJson =
  { bound: BoundJson } | { unbound: Key } | { allow: string; to: string; parts: number };

type Allow = Control<'allow'> & {
  readonly id: string;
  readonly to: FeedId;
  readonly parts: number;
};

declare module '../../transaction.ts' {
  interface FeatureMutations {
    bound: Control<'bound'> & { readonly bound: Bound };
    unbound: Control<'unbound'> & { readonly prefix: StateKey };
    allow: Allow;
  }
}

type BoundReason =
  | { readonly code: 'bound-id-in-use'; readonly key: StateKey; readonly subscription: boolean }
  | { readonly code: 'too-many-bounds' }
  | { readonly code: 'no-bound'; readonly key: StateKey };

const wording: Wording<BoundReason> = {
  'bound-id-in-use': ({ key, subscription }) =>
    `the id of ${describeBound({ prefix: key, subscription })} is in use`,
  'too-many-bounds': () => `the space already has ${limits.maxBounds} bounds and subscriptions`,
  'no-bound': ({ key }) => `there is no bound on ${describeKey(key)}`,
};

export const bounds: Feature = {
  name: 'bounds',
  edition: 1,
  rows: 'a',
  sections: [boundsSection],
  wording,
  mutations: {
    bound: {
      control: {
        fields: [],
        parse: ({ bound }) => ({ bound: parseBound(bound, 'The bound') }),
        format: ({ bound }) => ({ bound: formatBound(bound) }),
      },
      traits: trait.changesCatalog,
      apply: (work, { bound }) => setBound(work, bound),
      describe: ({ bound }) => `set ${describeBound(bound)}`,
      footprint: ({ bound }) => bound.range,
      isOpenToReaders: ({ bound }) => bound.subscription !== undefined,
    },
    unbound: {
      control: {
        fields: [],
        parse: ({ unbound }) => ({ prefix: parsePrefix(unbound, 'The prefix') }),
      },
      traits: trait.changesCatalog,
      apply: (work, { prefix }) => dropBound(work, prefix),
      describe: ({ prefix }) => `drop the bound on ${describeKey(prefix)}`,
    },
    allow: {
      control: {
        fields: ['to', 'parts'],
        parse: (given) => ({
          id: parseHexId(given.allow, 'allow'),
          to: parseHexId(given.to, 'to') as FeedId,
          parts: parseInteger(given.parts, 'parts', 1),
        }),
      },
      isInternal: true,
      apply: allow,
      describe: () => "hand on some of a subscription's allowance",
      isOpenToReaders: () => true,
      carriedOver: () => [],
    },
  },
  async *ties(_, catalog) {
    for (const { range } of boundsIn(catalog)) yield { range };
  },
};

function othersThan(prefix: StateKey, all: readonly Bound[]): Bound[] {
  return all.filter((bound) => bound.subscription || bound.prefix !== prefix);
}

async function setBound(work: Work, bound: Bound): Promise<BoundReason | undefined> {
  const { id, prefix, subscription, writers } = bound;
  const all = boundsIn(work.catalog);
  const kept = subscription ? all : othersThan(prefix, all);
  if (all.some((other) => other.id === id))
    return { code: 'bound-id-in-use', key: prefix, subscription: subscription !== undefined };
  if (kept.length >= limits.maxBounds) return { code: 'too-many-bounds' };
  work.declare(boundsSection, [...kept, bound]);
  if (subscription === undefined) return undefined;
  work.set(sharesKey(id), encodeShares(new Map(writers.map((feed) => [feed, partsPerWriter]))));
  await grant(work, {
    target: sharesKey(id),
    isPrefix: false,
    owner: '',
    ttlMs: subscription.leaseMs,
  });
  return undefined;
}

function dropBound(work: Work, prefix: StateKey): BoundReason | undefined {
  const all = boundsIn(work.catalog);
  const kept = othersThan(prefix, all);
  if (kept.length === all.length) return { code: 'no-bound', key: prefix };
  work.declare(boundsSection, kept);
  return undefined;
}

/**
 * It is one record in the giver's feed, so it counts once however often it is delivered. The giver
 * sees it before anyone else can, and the taker may use it as soon as it holds it.
 */
async function allow(work: Work, { id, to, parts }: Allow): Promise<undefined> {
  const { feed } = work.origin;
  const shares = new Map(decodeShares(await work.get(sharesKey(id))));
  const moved = Math.min(parts, shares.get(feed) ?? 0);
  if (moved === 0) return;
  shares.set(feed, (shares.get(feed) ?? 0) - moved);
  shares.set(to, (shares.get(to) ?? 0) + moved);
  work.set(sharesKey(id), encodeShares(shares));
}
