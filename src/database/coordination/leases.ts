import { RejectedError } from '../../base/errors.ts';
import { elapsedSince, type Instant, instantNow } from '../../base/instant.ts';
import { pagesOf } from '../../base/range.ts';
import { allLeases, decodeLease } from '../../machine/features/leases/rows.ts';
import { isDataKey, type Key, userKey } from '../../machine/keys.ts';
import type { MutationJson } from '../../machine/transaction-json.ts';
import { type Backend, during } from '../backend.ts';
import type { KeyCalls } from '../key-calls.ts';
import { parseOptions } from '../options.ts';
import type { Abortable, Receipt } from '../types.ts';
import type { LeaseInfo, LeaseOptions } from './types.ts';

/** A lease that this process was given. Pass its `fence` with every write under it. */
export class Lease {
  /** Above that of every earlier lease in the space. */
  readonly fence: number;
  readonly #leases: Leases;
  readonly #clocks: Backend['environment'];
  readonly #ttlMs: number;
  #askedAt: Instant | undefined;

  /** @internal */
  constructor(
    leases: Leases,
    clocks: Backend['environment'],
    fence: number,
    ttlMs: number,
    askedAt: Instant,
  ) {
    this.fence = fence;
    this.#leases = leases;
    this.#clocks = clocks;
    this.#ttlMs = ttlMs;
    this.#askedAt = askedAt;
  }

  /** For how long it will not expire, if clocks run within 1% of each other. Writes are safe whatever the clocks do. */
  get remainingMs(): number {
    const elapsed = this.#askedAt && elapsedSince(this.#askedAt, this.#clocks);
    return elapsed ? Math.max(0, Math.floor(0.99 * this.#ttlMs - elapsed.mostMs)) : 0;
  }

  /** Resolves when that is committed. Throws `RejectedError` if the lease has ended. */
  async renew(options?: Abortable): Promise<void> {
    const askedAt = instantNow(this.#clocks);
    await resultOf(await this.#leases.renew(this.fence, options), options?.signal);
    this.#askedAt &&= askedAt;
  }

  release(options?: Abortable): Promise<Receipt> {
    this.#askedAt = undefined;
    return this.#leases.release(this.fence, options);
  }
}

async function resultOf(receipt: Receipt, signal: AbortSignal | undefined): Promise<unknown> {
  const outcome = await receipt.wait({ signal });
  if (outcome.status === 'rejected') throw new RejectedError(outcome.reason);
  return outcome.result;
}

/** Leases on keys and prefixes. While one lasts, only writes that carry its fence can change what it covers. */
export class Leases {
  readonly #client: KeyCalls;
  readonly #backend: Backend;

  /** @internal */
  constructor(client: KeyCalls, backend: Backend) {
    this.#client = client;
    this.#backend = backend;
  }

  /**
   * Resolves when the lease is committed, so it needs a quorum. Throws `RejectedError` if another overlaps it.
   *
   * @example
   * const lease = await db.leases.acquire('job/7', { ttlMs: 30_000 });
   * await db.put('job/7', 'done', { fence: lease.fence });
   */
  async acquire(key: Key, options: LeaseOptions): Promise<Lease> {
    const { ttlMs, prefix, owner, signal } = parseOptions(options, 'acquire', [
      'ttlMs',
      'prefix',
      'owner',
      'signal',
    ]);
    const { environment } = this.#backend;
    const askedAt = instantNow(environment);
    const lease = {
      lease: key,
      ttlMs: ttlMs as number,
      prefix,
      owner: owner ?? (await this.#backend.holdings(false)).self,
    };
    const fence = await resultOf(await this.#submit(lease, { signal }), signal);
    return new Lease(this, environment, fence as number, ttlMs as number, askedAt);
  }

  /** Starts its term again, once committed. */
  renew(fence: number, options?: Abortable): Promise<Receipt> {
    return this.#submit({ renew: fence }, options);
  }

  /** Ends it, once committed. It does no harm if it has ended. */
  release(fence: number, options?: Abortable): Promise<Receipt> {
    return this.#submit({ release: fence }, options);
  }

  /** The committed leases, oldest first. */
  async list(): Promise<LeaseInfo[]> {
    return during(this.#backend, this.#backend.moment('committed'), async (rows) => {
      const leases: LeaseInfo[] = [];
      for await (const page of pagesOf(rows, { ...allLeases, reverse: false })) {
        for (const { fence, target, isPrefix, owner, ttlMs, renewals } of page.map(([, row]) =>
          decodeLease(row),
        ))
          if (isDataKey(target))
            leases.push({ fence, key: userKey(target), prefix: isPrefix, owner, ttlMs, renewals });
      }
      return leases;
    });
  }

  #submit(mutation: MutationJson, options: Abortable | undefined): Promise<Receipt> {
    return this.#client.submit({ then: [mutation] }, options);
  }
}
