import { AbstractIterator, type AbstractSnapshot } from 'abstract-level';
import type { Entry, Value } from '../index.ts';
import { LevelError, toLevelError } from './errors.ts';
import { type Data, type Format, fromStored } from './formats.ts';
import type { Keyspace, LevelRange, Span } from './keyspace.ts';
import type { Moment } from './snapshot.ts';

export interface IteratorOptions extends LevelRange {
  keyEncoding: Format;
  valueEncoding: Format;
  keys: boolean;
  values: boolean;
  signal?: AbortSignal;
  snapshot?: AbstractSnapshot;
}

type Pair = [key: Data | undefined, value: Data | undefined];
type Listing = AsyncGenerator<Entry<Value, Uint8Array>, void>;

/** Lists one moment. A seek starts another listing of the same moment. */
export class LevelIterator<Owner> extends AbstractIterator<Owner, Data, Data> {
  readonly #options: IteratorOptions;
  readonly #keyspace: Keyspace;
  readonly #moment: Moment;
  readonly #whole: Span;
  #listing: Listing | undefined;
  /** Where the next read starts, unless it carries on with `#listing`. */
  #start: Span | undefined;
  /** A generator that has thrown says that it is done, which must not pass for the end of the data. */
  #failure: unknown;

  constructor(owner: Owner, options: IteratorOptions, keyspace: Keyspace, moment: Moment) {
    super(owner, options);
    this.#options = options;
    this.#keyspace = keyspace;
    this.#moment = moment;
    this.#whole = keyspace.span(options);
    this.#start = this.#whole;
  }

  async _next(): Promise<Pair | undefined> {
    return (await this._nextv(1))[0];
  }

  async _nextv(size: number): Promise<Pair[]> {
    if (this.#failure) throw this.#failure;
    try {
      if (this.#start) await this.#restart(this.#start);
      const pairs: Pair[] = [];
      while (pairs.length < size) {
        const step = await this.#listing?.next();
        this.#throwIfAborted();
        if (!step?.value) break;
        pairs.push(this.#pairOf(step.value));
      }
      return pairs;
    } catch (error) {
      this.#failure = toLevelError(error);
      throw this.#failure;
    }
  }

  _seek(target: Data): void {
    this.#start = this.#keyspace.seek(this.#whole, target);
    this.#failure = undefined;
  }

  async _close(): Promise<void> {
    await this.#listing?.return();
    if (!this.#options.snapshot) await this.#moment.close();
  }

  async #restart(span: Span): Promise<void> {
    this.#start = undefined;
    await this.#listing?.return();
    this.#listing = this.#moment.list<Value, Uint8Array>(
      this.#keyspace.listing(span, this.limit - this.count),
    );
  }

  #pairOf({ key, value }: Entry<Value, Uint8Array>): Pair {
    const { keys, values, keyEncoding, valueEncoding } = this.#options;
    return [
      keys ? this.#keyspace.fromStored(key, keyEncoding) : undefined,
      values ? fromStored(value, valueEncoding) : undefined,
    ];
  }

  #throwIfAborted(): void {
    const { signal } = this.#options;
    if (signal?.aborted)
      throw new LevelError('LEVEL_ABORTED', 'The iterator was aborted.', { cause: signal.reason });
  }
}
