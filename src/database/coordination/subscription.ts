import { present } from '../../base/assert.ts';
import { ClosedError } from '../../base/errors.ts';
import { onAbort } from '../../base/waiting.ts';
import type { Cache, Subscriptions } from '../../services/bounds/subscriptions.ts';

/** A counter that is kept to within a margin, and is updated only when a writer needs that. */
export class Subscription {
  readonly within: number;
  readonly #subscriptions: Subscriptions;
  readonly #cache: Cache;

  /** @internal */
  constructor(subscriptions: Subscriptions, cache: Cache, signal: AbortSignal | undefined) {
    this.within = cache.bound.numerical ?? 0;
    this.#subscriptions = subscriptions;
    this.#cache = cache;
    void cache.ended.promise.then(onAbort(signal, () => void this.close()));
  }

  /** Within the margin of all that has been acknowledged anywhere. Throws `BoundError` once the lease has run out. */
  get value(): number {
    this.#subscriptions.check(this.#cache);
    return present(this.#cache.shown, 'a subscription is handed out with a value').value;
  }

  /** The value now and after each update, skipping those that the loop was too slow for. Ends when this is closed. */
  async *[Symbol.asyncIterator](): AsyncGenerator<number, void> {
    try {
      for (;;) {
        const { promise } = this.#cache.news;
        yield this.value;
        await promise;
      }
    } catch (error) {
      if (!(error instanceof ClosedError)) throw error;
    }
  }

  /** Lets the writers off, once that is committed. */
  close(): Promise<void> {
    return this.#subscriptions.close(this.#cache);
  }
}
