// One read of a counter, to within a margin. What a writer has kept from a subscriber is within its
// share, so only so many are asked that the shares of the rest fit the margin.
import type { FeedId } from '../../consensus/ids.ts';
import { partsPerWriter } from '../../machine/features/bounds/bound.ts';
import { describeKey, type StateKey } from '../../machine/keys.ts';
import { sharesOf } from './allowances.ts';
import { otherWriters, Unmet } from './needs.ts';
import { counterAt, type Subscriptions } from './subscriptions.ts';
import type { Deadline, Waiters } from './waiters.ts';

export interface Estimate {
  value: number;
  /** How far the writes acknowledged before the read can be from `value`. No more than was asked for. */
  within: number;
  /** The members that had to be asked. */
  asked: string[];
}

/** After this long without its answer, another is asked in a member's place. */
const silentAfterMs = 1_000;

export function estimate(
  waiters: Waiters,
  subscriptions: Subscriptions,
  key: StateKey,
  margin: number,
  deadline: Deadline,
): Promise<Estimate> {
  const { reportTable, replica } = waiters;
  const start = reportTable.now();
  const askedAtMs = new Map<FeedId, number>();
  return waiters.until(async (step) => {
    const [bound] = subscriptions.on(key).sort((a, b) => (a.numerical ?? 0) - (b.numerical ?? 0));
    const shares = bound && (await sharesOf(bound, step));
    const errorFrom = (unheard: readonly FeedId[]): number => {
      if (unheard.length === 0 || !bound || !shares)
        return unheard.length === 0 ? 0 : Number.POSITIVE_INFINITY;
      // Taken from the whole, so that a share which is on its way, or with a former member, counts as unheard.
      const all = bound.writers.length * partsPerWriter;
      const heard = [replica.self, ...writers].filter((feed) => !unheard.includes(feed));
      return (
        ((bound.numerical ?? 0) *
          heard.reduce((left, feed) => left - (shares.get(feed) ?? 0), all)) /
        all
      );
    };
    const writers = otherWriters(step.state, bound);
    const unheard = writers.filter((feed) => !reportTable.hasHeard(feed, start));
    const within = errorFrom(unheard);
    if (within <= margin) {
      const value = await counterAt(key, step);
      if (value instanceof Error) throw value;
      return { value, within, asked: [...askedAtMs.keys()].map((feed) => replica.nameOf(feed)) };
    }

    const nowMs = replica.environment.steadyMs();
    const isSilent = (feed: FeedId): boolean =>
      nowMs - (askedAtMs.get(feed) ?? nowMs) >= silentAfterMs;
    const rank = (feed: FeedId): number =>
      Number(askedAtMs.has(feed)) * 2 + Number(replica.contacts.has(feed));
    const candidates = unheard
      .filter((feed) => !isSilent(feed))
      .sort((a, b) => rank(b) - rank(a) || (shares?.get(b) ?? 0) - (shares?.get(a) ?? 0));
    let rest = unheard;
    for (const feed of candidates) {
      if (errorFrom(rest) <= margin) break;
      rest = rest.filter((other) => other !== feed);
      if (!askedAtMs.has(feed)) askedAtMs.set(feed, nowMs);
    }
    if (candidates.length > 0) waiters.reviewIn(silentAfterMs);
    const needs = unheard.flatMap((feed) =>
      askedAtMs.has(feed) ? { feed, since: start, isOneOfMany: bound !== undefined } : [],
    );
    return new Unmet(`${describeKey(key)} could not be read to ±${margin}`, needs);
  }, deadline);
}
