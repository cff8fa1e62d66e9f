import { ClosedError } from '../base/errors.ts';
import { pagesOf, type Scan } from '../base/range.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { type Key, parseKey, parseRange, userKey } from '../state/keys.ts';
import { parseFlag } from '../state/transaction-json.ts';
import { decodeValue, type Value } from '../state/value.ts';
import type { Backend, Moment, ViewName } from './backend.ts';
import { parseLimit, parseOneOf, parseOptions } from './options.ts';
import type { Abortable, Entry, ListOptions, Watch, WatchOptions } from './types.ts';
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

type Source = Pick<Backend, 'moment' | 'throwIfClosed'>;

/** Reads one of a replica's views. The type arguments are the caller's claim, and are not checked. */
export class Reader {
  readonly #source: Source;
  readonly #view: ViewName;

  /** @internal */
  constructor(source: Source, view: ViewName) {
    this.#source = source;
    this.#view = view;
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
    const moment = this.#source.moment(this.#view, signal);
    try {
      await moment.ready;
      for await (const page of pagesOf(moment, scan, limit)) {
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
      this.#source.throwIfClosed();
      throw error;
    } finally {
      moment.release();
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
    const moment = this.#source.moment(this.#view, signal);
    try {
      if (moment.ready) await moment.ready;
      const found = moment.find(stateKey);
      const row = found instanceof Promise ? await found : found;
      return row && answer(decodeValue(row[1]), !row[2]);
    } catch (error) {
      this.#source.throwIfClosed();
      throw error;
    } finally {
      moment.release();
    }
  }
}

/** A view as it was at one moment. Close it: until then, the store keeps all that is overwritten. */
export class Snapshot extends Reader {
  /** Reads that are under way finish. */
  readonly close: () => void;

  /** @internal */
  constructor(backend: Backend, view: ViewName) {
    const moment = backend.moment(view);
    let holders = 1;
    let isClosed = false;
    const release = (): void => void (--holders === 0 && moment.release());
    const shared: Moment = {
      ready: moment.ready,
      get: (key) => moment.get(key),
      page: (scan, limit) => moment.page(scan, limit),
      find: (key) => moment.find(key),
      release,
    };
    const hold = (): Moment => {
      backend.throwIfClosed();
      if (isClosed) throw new ClosedError('The snapshot is closed. Take another.');
      holders++;
      return shared;
    };
    super({ moment: hold, throwIfClosed: () => backend.throwIfClosed() }, view);
    this.close = () => {
      if (!isClosed) release();
      isClosed = true;
    };
  }
}

/** A view that can also be watched, or held still. */
export class WatchableReader extends Reader {
  readonly #backend: Backend;
  readonly #view: 'tentative' | 'committed';

  /** @internal */
  constructor(backend: Backend, view: 'tentative' | 'committed') {
    super(backend, view);
    this.#backend = backend;
    this.#view = view;
  }

  /**
   * Changes from this call on, so a `list` started after it leaves no gap. On the tentative view a
   * write is reported when it shows, and again when it is committed or rejected. The loop ends
   * when the signal fires or the replica closes.
   */
  watch<V = Value, K extends Key = string>(options?: WatchOptions): Watch<V, K> {
    return new Watcher<V, K>(this.#backend, this.#view, parseListing(options, 'watch'));
  }

  /** This view as it is now, for several reads that must agree. */
  snapshot(): Snapshot {
    return new Snapshot(this.#backend, this.#view);
  }
}
