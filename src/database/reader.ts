import { ClosedError, InvalidInputError } from '../base/errors.ts';
import { type KeyRange, keyAfter, pagesOf } from '../base/range.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { parseFlag, parseOneOf } from '../machine/fields.ts';
import { type Key, parseKey, parseRange, userKey } from '../machine/keys.ts';
import { decodeValue, type Value } from '../machine/value.ts';
import type { Moment, Scope, ViewName } from '../services/calls.ts';
import type { Backend } from './backend.ts';
import type { Listing } from './listing.ts';
import { parseLimit, parseOptions } from './options.ts';
import type { Abortable, Entry, ListOptions, RangeOptions, Watch, WatchOptions } from './types.ts';
import { Watcher } from './watcher.ts';

const rangeOptions = ['prefix', 'gt', 'gte', 'lt', 'lte', 'keyEncoding', 'signal'] as const;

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
    const moment = this.#source.moment(this.#view, signal, scan);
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
    const moment = this.#source.moment(this.#view, signal, stateKey);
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
  constructor(backend: Backend, view: ViewName, range: KeyRange | undefined) {
    const moment = backend.moment(view, undefined, range);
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
    const hold = (_view: ViewName, _signal?: AbortSignal, scope?: Scope): Moment => {
      backend.throwIfClosed();
      const { gte, lt } =
        typeof scope === 'string' ? { gte: scope, lt: keyAfter(scope) } : (scope as KeyRange);
      if (range && gte < lt && (gte < range.gte || lt > range.lt))
        throw new InvalidInputError(
          'That is outside the range that the snapshot was taken of. Take a wider one.',
        );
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
  readonly #view: Exclude<ViewName, 'fresh'>;

  /** @internal */
  constructor(backend: Backend, view: Exclude<ViewName, 'fresh'>) {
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
    const view = this.#view === 'committed' ? 'committed' : 'tentative';
    return new Watcher<V, K>(this.#backend, view, parseListing(options, 'watch'));
  }

  /** This view as it is now, for several reads that must agree. With a range, it has only those keys, and waits only for their bounds. */
  snapshot(range?: RangeOptions): Snapshot {
    const given = parseOptions(range, 'snapshot', ['prefix', 'gt', 'gte', 'lt', 'lte']);
    return new Snapshot(this.#backend, this.#view, range && parseRange(given));
  }
}
