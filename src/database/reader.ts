import { pagesOf, type Scan } from '../base/range.ts';
import { abortable, throwIfAborted } from '../base/waiting.ts';
import type { Fate } from '../replica/receipts.ts';
import type { Replica } from '../replica/replica.ts';
import type { View } from '../replica/view.ts';
import { type Key, parseKey, parseRange, userKey } from '../state/keys.ts';
import { parseFlag } from '../state/transaction-json.ts';
import { decodeValue, type Value } from '../state/value.ts';
import { parseLimit, parseOneOf, parseOptions } from './options.ts';
import type { Abortable, Change, Entry, ListOptions, WatchOptions } from './types.ts';
import { Watcher } from './watcher.ts';

const rangeOptions = ['prefix', 'gt', 'gte', 'lt', 'lte', 'keyEncoding', 'signal'] as const;

export interface Listing {
  readonly scan: Scan;
  readonly limit: number;
  readonly keyEncoding: 'text' | 'bytes';
  readonly signal: AbortSignal | undefined;
}

export function parseListing(options: ListOptions | undefined, call: 'list' | 'watch'): Listing {
  const given = parseOptions(
    options,
    call,
    call === 'list' ? [...rangeOptions, 'reverse', 'limit'] : rangeOptions,
  );
  return {
    scan: { ...parseRange(given), reverse: parseFlag(given.reverse, 'reverse') },
    limit: parseLimit(given.limit),
    keyEncoding: parseOneOf(given.keyEncoding ?? 'text', 'keyEncoding', ['text', 'bytes']),
    signal: given.signal,
  };
}

const valueOnly = (value: Value): Value => value;

/** Reads one of a replica's views. The type arguments are the caller's claim, and are not checked. */
export class Reader {
  readonly #replica: Replica;
  readonly #source: 'tentative' | 'committed';
  readonly #catchUp: ((signal: AbortSignal | undefined) => Promise<unknown>) | undefined;

  /** @internal */
  constructor(
    replica: Replica,
    source: 'tentative' | 'committed',
    catchUp?: (signal: AbortSignal | undefined) => Promise<unknown>,
  ) {
    this.#replica = replica;
    this.#source = source;
    this.#catchUp = catchUp;
  }

  /** The value, or undefined if the key is absent. */
  get<V = Value>(key: Key, options?: Abortable): Promise<V | undefined> {
    return this.#read(key, options, valueOnly) as Promise<V | undefined>;
  }

  /** The value, and whether it is final. */
  entry<V = Value, K extends Key = string>(
    key: Key,
    options?: Abortable,
  ): Promise<Entry<V, K> | undefined> {
    return this.#read(key, options, (value, committed) => ({
      key: key as K,
      value: value as V,
      committed,
    }));
  }

  /**
   * Entries in the order of their keys' bytes, all as of the moment at which the first is asked for.
   *
   * @example
   * for await (const { key, value, committed } of db.list({ prefix: 'seat/' })) {}
   */
  async *list<V = Value, K extends Key = string>(
    options?: ListOptions,
  ): AsyncGenerator<Entry<V, K>, void> {
    const { scan, limit, keyEncoding, signal } = parseListing(options, 'list');
    throwIfAborted(signal, 'listing');
    await this.#catchUp?.(signal);
    await this.#replica.recovering;
    const view = this.#view();
    try {
      if (this.#source === 'tentative') await view.complete();
      for await (const page of pagesOf(view[this.#source], scan, limit)) {
        for (const [key, bytes, isPending] of page) {
          throwIfAborted(signal, 'listing');
          yield {
            key: userKey(key, keyEncoding) as K,
            value: decodeValue(bytes) as V,
            committed: !isPending,
          };
        }
      }
    } catch (error) {
      this.#replica.throwIfClosed();
      throw error;
    } finally {
      view.release();
    }
  }

  /** It awaits only what is not there at once: each promise adds a tenth to a read. */
  async #read<T>(
    key: Key,
    options: Abortable | undefined,
    answer: (value: Value, isCommitted: boolean) => T,
  ): Promise<T | undefined> {
    const stateKey = parseKey(key);
    const { signal } = parseOptions(options, 'get', ['signal']);
    throwIfAborted(signal, 'reading');
    if (this.#catchUp) await this.#catchUp(signal);
    if (this.#replica.recovering) await this.#replica.recovering;
    const isTentative = this.#source === 'tentative';
    const view = this.#view();
    try {
      if (isTentative && !view.isComplete) await view.complete();
      const pending = isTentative ? view.pendingVersion(stateKey) : undefined;
      const found = pending ? pending.value : view.committed.get(stateKey);
      const bytes = found instanceof Promise ? await found : found;
      return bytes ? answer(decodeValue(bytes), !pending) : undefined;
    } catch (error) {
      this.#replica.throwIfClosed();
      throw error;
    } finally {
      view.release();
    }
  }

  #view(): View {
    return this.#source === 'tentative' ? this.#replica.tentativeView() : this.#replica.view();
  }
}

/** A view that can also be watched. */
export class WatchableReader extends Reader {
  readonly #replica: Replica;
  readonly #source: 'tentative' | 'committed';

  /** @internal */
  constructor(replica: Replica, source: 'tentative' | 'committed') {
    super(replica, source);
    this.#replica = replica;
    this.#source = source;
  }

  /**
   * Changes from this call on, so a `list` started after it leaves no gap. On the tentative view a
   * write is reported when it shows, and again when it is committed or rejected. The loop ends
   * when the signal fires or the replica closes.
   */
  watch<V = Value, K extends Key = string>(
    options?: WatchOptions,
  ): AsyncIterableIterator<Change<V, K>> {
    return new Watcher<V, K>(this.#replica, this.#source, parseListing(options, 'watch'));
  }
}

/**
 * Linearizable reads. A barrier that is written after a read begins can only be committed after
 * every write that was final, anywhere, at that time.
 */
export function freshReader(replica: Replica): Reader {
  // Reads that begin before the barrier is recorded share it.
  let unrecorded: Promise<Fate> | undefined;
  const writeBarrier = (): Promise<Fate> => {
    const barrier = replica.update(
      ({ ledger, author, receipts }) => {
        unrecorded = undefined;
        ledger.throwIfHalted();
        return receipts.followOwn(author.write({ kind: 'barrier' }, { kind: 'barrier' }));
      },
      { operations: 1, bytes: 0 },
    );
    barrier.catch(() => {
      if (unrecorded === barrier) unrecorded = undefined;
    });
    return barrier;
  };
  return new Reader(replica, 'committed', (signal) => {
    unrecorded ??= writeBarrier();
    return abortable(
      // A replica that is removed learns how its barrier ended, but not what came before it.
      unrecorded.then((fate) => fate.final).then(() => replica.throwIfHalted()),
      signal,
      'waiting for a quorum to confirm a fresh read',
    );
  });
}
