// Counters that are cached here to within a margin. A subscription is a bound with one reader and a lease.

import type { CancelTimer } from '../../base/environment.ts';
import { BoundError, ClosedError, RejectedError } from '../../base/errors.ts';
import { elapsedSince, type Instant, instantNow } from '../../base/instant.ts';
import { type Deferred, deferred } from '../../base/waiting.ts';
import { shortList } from '../../base/words.ts';
import type { Position } from '../../consensus/ids.ts';
import {
  type Bound,
  boundsIn,
  describeBound,
  formatBound,
} from '../../machine/features/bounds/bound.ts';
import { describeSample, sampleOf } from '../../machine/key-reasons.ts';
import { describeKey, type StateKey } from '../../machine/keys.ts';
import { rejection } from '../../machine/reasons.ts';
import type { MutationJson } from '../../machine/transaction-json.ts';
import { parseTransaction } from '../../machine/transaction-json.ts';
import { decodeValue } from '../../machine/value.ts';
import type { ReadContext, ReplicaState } from '../../replica/port.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import { type Report, seenBy, seqIn } from '../../sync/reports.ts';
import { type Need, Unmet, voters } from './needs.ts';
import type { Reading } from './reading.ts';
import type { BackgroundCheck, Deadline, Waiters } from './waiters.ts';

/** An absent key counts as 0. */
export async function counterAt(key: StateKey, step: ReadContext): Promise<number | RejectedError> {
  const stored = await step.readTentative(key);
  const value = stored ? decodeValue(stored) : 0;
  if (typeof value === 'number' || typeof value === 'bigint') return Number(value);
  return new RejectedError(
    `${describeKey(key)} is not a counter: it holds ${describeSample(sampleOf(stored as Uint8Array))}`,
  );
}

export class Cache {
  readonly bound: Bound;
  /** Undefined until every writer keeps to the bound. */
  shown: { readonly value: number; readonly holds: readonly Position[] } | undefined;
  failure: Error | undefined;
  /** Settles at the next change of `shown` or `failure`. */
  news: Deferred<void> = deferred();
  readonly ended: Deferred<void> = deferred();
  fence = 0;
  /** When the last grant or renewal that has been committed was asked for. */
  since: Instant;
  renewal: { readonly askedAt: Instant; tracked?: TrackedWrite } | undefined;

  constructor(bound: Bound, since: Instant) {
    this.bound = bound;
    this.since = since;
  }

  tell(): void {
    this.news.resolve();
    this.news = deferred();
  }
}

export class Subscriptions implements BackgroundCheck {
  readonly #waiters: Waiters;
  readonly #reading: Reading;
  readonly #caches = new Set<Cache>();
  /** Keeps the process alive while anyone is subscribed. */
  #cancelTimer: CancelTimer | undefined;

  constructor(waiters: Waiters, reading: Reading) {
    this.#waiters = waiters;
    this.#reading = reading;
  }

  async open(bound: Bound, deadline: Deadline): Promise<Cache> {
    const waiters = this.#waiters;
    const cache = new Cache(bound, instantNow(waiters.replica.environment));
    const subject = `T${describeBound(bound).slice(1)} could not begin`;
    const start = waiters.reportTable.now();
    const tracked = await this.#submit({ bound: formatBound(bound) });
    try {
      const outcome = await waiters.until(
        ({ state }) => tracked.outcome ?? new Unmet(subject, voters(state)),
        deadline,
      );
      if (outcome.status === 'rejected') throw rejection(outcome.reason);
      cache.fence = outcome.result as number;
      this.#caches.add(cache);
      await waiters.until(({ state }) => {
        const needs = this.#reading.awaited(bound, state).map((feed) => ({ feed, since: start }));
        return cache.shown || cache.failure ? cache : new Unmet(subject, needs);
      }, deadline);
      // It is thrown outside the attempt, as a storage error that is thrown within a step stops the replica.
      if (cache.failure) throw cache.failure;
      return cache;
    } catch (error) {
      await this.close(cache);
      throw error;
    }
  }

  /** The cache stops answering before the writers are released. If they never hear of that, the lease runs out. */
  async close(cache: Cache): Promise<void> {
    const { fence } = cache;
    this.#drop(cache, new ClosedError('The subscription is closed.'));
    cache.fence = 0;
    if (fence > 0) await this.#submit({ release: fence }).catch(() => {});
  }

  /** Throws unless the cache may still be trusted. The process may have been paused past any timer. */
  check(cache: Cache): void {
    if (cache.failure === undefined && this.#leftMs(cache) <= 0)
      this.#drop(cache, this.#lapse(cache));
    if (cache.failure) throw cache.failure;
  }

  /** The bounds on this key that are in force for this replica. */
  on(key: StateKey): Bound[] {
    return [...this.#caches].flatMap((cache) =>
      cache.bound.prefix === key && cache.shown && this.#leftMs(cache) > 0 ? cache.bound : [],
    );
  }

  shown(): Report['shown'] {
    return [...this.#caches].flatMap(({ bound, shown }) =>
      shown ? { id: bound.id, holds: shown.holds } : [],
    );
  }

  async review(step: ReadContext): Promise<Need[]> {
    const { reportTable, replica } = this.#waiters;
    const { state } = step;
    const wanted = [
      ...reportTable.confirmed.values(),
      ...(reportTable.own ? [reportTable.own] : []),
    ].flatMap(({ feed, wants }) => wants.map(({ id, through }) => ({ id, feed, through })));
    // A report is due even for a subscription that ended with a restart, so that its writers stop waiting.
    for (const { id, feed, through } of wanted) {
      const isOwn = boundsIn(state.catalog).some(
        (bound) => bound.id === id && bound.at?.[0] === state.self,
      );
      if (
        isOwn &&
        seenBy(reportTable.own, id, feed) < through &&
        replica.log.holds({ feed, seq: through })
      )
        reportTable.isDue = true;
    }
    const needs: Need[] = [];
    for (const cache of [...this.#caches]) {
      needs.push(...this.#keepLease(cache, state));
      if (cache.failure || this.#reading.awaited(cache.bound, state).length > 0) continue;
      const { bound, shown } = cache;
      const value = await counterAt(bound.prefix, step);
      if (value instanceof Error) {
        this.#drop(cache, value);
        void this.close(cache);
        continue;
      }
      const isWanted = wanted.some(
        ({ id, feed, through }) => id === bound.id && seqIn(shown?.holds, feed) < through,
      );
      // A write that was shown may since have been rejected.
      if (shown && !isWanted && Math.abs(value - shown.value) <= (bound.numerical ?? 0)) continue;
      cache.shown = { value, holds: [...replica.log.heads.values()] };
      reportTable.isDue = true;
      if (value !== shown?.value) cache.tell();
    }
    this.#setTimer();
    return needs;
  }

  end(error: Error): void {
    for (const cache of this.#caches) this.#drop(cache, error);
  }

  #keepLease(cache: Cache, state: ReplicaState): Need[] {
    const { renewal, bound } = cache;
    if (renewal?.tracked?.outcome?.status === 'committed' && this.#leftMs(cache) > 0) {
      cache.since = renewal.askedAt;
      cache.renewal = undefined;
    }
    if (this.#leftMs(cache) <= 0 || !boundsIn(state.catalog).some(({ id }) => id === bound.id)) {
      this.#drop(cache, this.#lapse(cache, voters(state)));
      return [];
    }
    if (cache.renewal === undefined && this.#renewInMs(cache) <= 0) {
      const next: Cache['renewal'] = { askedAt: instantNow(this.#waiters.replica.environment) };
      cache.renewal = next;
      this.#submit({ renew: cache.fence }).then(
        (tracked) => {
          next.tracked = tracked;
          this.#waiters.review();
        },
        (error: Error) => {
          this.#drop(cache, error);
          this.#waiters.review();
        },
      );
    }
    return cache.renewal ? voters(state) : [];
  }

  /** Two clocks may run at different rates, so the term is counted 1% short. */
  #leftMs({ bound, since }: Cache): number {
    const elapsed = elapsedSince(since, this.#waiters.replica.environment);
    return elapsed ? 0.99 * (bound.subscription?.leaseMs ?? 0) - elapsed.mostMs : 0;
  }

  #renewInMs(cache: Cache): number {
    return this.#leftMs(cache) - (2 / 3) * (cache.bound.subscription?.leaseMs ?? 0);
  }

  #setTimer(): void {
    this.#cancelTimer?.();
    const delays = [...this.#caches].map((cache) =>
      cache.renewal ? this.#leftMs(cache) : this.#renewInMs(cache),
    );
    const { environment } = this.#waiters.replica;
    this.#cancelTimer =
      delays.length > 0
        ? environment.after(Math.max(0, Math.min(...delays)) + 1, () => this.#waiters.review())
        : undefined;
  }

  #lapse({ bound }: Cache, needs: readonly Need[] = []): BoundError {
    const names = needs.map(({ feed }) => this.#waiters.replica.nameOf(feed));
    const whom = names.length > 0 ? ` That needs enough of ${shortList(names, 'and')}.` : '';
    const error = new BoundError(
      `The lease of ${describeBound(bound)} ran out before it was renewed.${whom} Subscribe again.`,
    );
    return Object.assign(error, { needs: names });
  }

  #drop(cache: Cache, error: Error): void {
    cache.failure ??= error;
    cache.ended.resolve();
    cache.tell();
    this.#caches.delete(cache);
    this.#setTimer();
  }

  async #submit(mutation: MutationJson): Promise<TrackedWrite> {
    return this.#waiters.replica.submit(parseTransaction({ then: [mutation] }));
  }
}
