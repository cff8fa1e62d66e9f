// The mutations that declare and drop bounds, and that move a subscription's allowance.
import { limits } from '../base/limits.ts';
import { type Bound, decodeShares, describeBound, encodeShares, partsPerWriter } from './bound.ts';
import type { ControlOf } from './controls.ts';
import { describeKey, type StateKey, sharesKey } from './keys.ts';
import { grant } from './leases.ts';
import type { Failure, Work } from './work.ts';

function othersThan(prefix: StateKey, bounds: readonly Bound[]): Bound[] {
  return bounds.filter((bound) => bound.subscription || bound.prefix !== prefix);
}

export async function setBound(
  work: Work,
  { bound }: ControlOf<'bound'>,
): Promise<Failure | undefined> {
  const { id, prefix, subscription, writers } = bound;
  const { bounds } = work.schema;
  const kept = subscription ? bounds : othersThan(prefix, bounds);
  if (bounds.some((other) => other.id === id)) return `the id of ${describeBound(bound)} is in use`;
  if (kept.length >= limits.maxBounds)
    return `the space already has ${limits.maxBounds} bounds and subscriptions`;
  work.setSchema(work.schema.withBounds([...kept, bound]));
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

export function dropBound(work: Work, { prefix }: ControlOf<'unbound'>): Failure | undefined {
  const kept = othersThan(prefix, work.schema.bounds);
  if (kept.length === work.schema.bounds.length)
    return `there is no bound on ${describeKey(prefix)}`;
  work.setSchema(work.schema.withBounds(kept));
  return undefined;
}

/**
 * It is one record in the giver's feed, so it counts once however often it is delivered. The giver
 * sees it before anyone else can, and the taker may use it as soon as it holds it.
 */
export async function allow(work: Work, { id, to, parts }: ControlOf<'allow'>): Promise<undefined> {
  const { feed } = work.origin;
  const shares = new Map(decodeShares(await work.get(sharesKey(id))));
  const moved = Math.min(parts, shares.get(feed) ?? 0);
  if (moved === 0) return;
  shares.set(feed, (shares.get(feed) ?? 0) - moved);
  shares.set(to, (shares.get(to) ?? 0) + moved);
  work.set(sharesKey(id), encodeShares(shares));
}
