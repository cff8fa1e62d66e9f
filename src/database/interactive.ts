import { sha256 } from '../base/crypto.ts';
import { InvalidInputError } from '../base/errors.ts';
import { inRange, type KeyRange, pagesOf, type RowSource, scanThrough } from '../base/range.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { rangeDigest } from '../machine/digest.ts';
import { type Key, parseKey, type StateKey, userKey } from '../machine/keys.ts';
import { isFailure, mutated } from '../machine/mutate.ts';
import { ChangeSet, Overlay } from '../machine/overlay.ts';
import { rejection } from '../machine/reasons.ts';
import type { Branch, Condition, Mutation } from '../machine/transaction.ts';
import { TransactionMeter } from '../machine/transaction-codec.ts';
import { parseAdd } from '../machine/transaction-json.ts';
import { decodeValue, type Value } from '../machine/value.ts';
import { parseOptions } from './options.ts';
import { parseListing } from './reader.ts';
import type { AddOptions, DeleteOptions, Entry, ListOptions, PutOptions, Tx } from './types.ts';
import { deleteBranch, patchBranch, putBranch } from './writes.ts';

const readsKey = ({ kind }: Mutation): boolean => kind !== 'put' && kind !== 'delete';

/** Lets a function read a snapshot and write, and turns what it did into conditions and mutations. */
export class Recorder implements Tx {
  readonly #snapshot: RowSource;
  readonly #meter = new TransactionMeter();
  readonly #keysRead = new Map<StateKey, Condition>();
  /** Each grows as its listing is read, so a loop that stops early depends on no more than it saw. */
  readonly #rangesRead: { extent?: KeyRange }[] = [];
  readonly #demands: Condition[] = [];
  readonly #mutations: Mutation[] = [];
  readonly #mutationsByKey = new Map<StateKey, Mutation[]>();
  #isOver = false;

  constructor(snapshot: RowSource) {
    this.#snapshot = snapshot;
  }

  async get<V = Value>(key: Key): Promise<V | undefined> {
    this.#throwIfOver();
    const bytes = await this.#current(parseKey(key));
    return bytes && (decodeValue(bytes) as V);
  }

  async *list<V = Value, K extends Key = string>(
    options?: ListOptions,
  ): AsyncGenerator<Omit<Entry<V, K>, 'committed'>, void> {
    this.#throwIfOver();
    const { scan, limit, keyEncoding, signal } = parseListing(options, 'list');
    const ownWrites = new ChangeSet();
    for (const key of this.#mutationsByKey.keys()) {
      if (inRange(key, scan)) ownWrites.set(key, (await this.#current(key)) ?? null);
    }
    const read: { extent?: KeyRange } = {};
    this.#rangesRead.push(read);
    let count = 0;
    for await (const page of pagesOf(new Overlay(this.#snapshot, ownWrites), scan, limit)) {
      for (const [key, bytes] of page) {
        throwIfAborted(signal, 'listing');
        read.extent = scanThrough(scan, key);
        count++;
        yield { key: userKey(key, keyEncoding) as K, value: decodeValue(bytes) as V };
        this.#throwIfOver();
      }
    }
    // Having seen the end, the function also knows that there is nothing after the last key.
    if (count < limit) read.extent = scan;
  }

  put(key: Key, value: unknown, options?: Pick<PutOptions, 'ifAbsent' | 'ifEquals'>): void {
    this.#write(putBranch(key, value, parseOptions(options, 'put', ['ifAbsent', 'ifEquals'])));
  }

  delete(key: Key, options?: Pick<DeleteOptions, 'ifEquals'>): void {
    this.#write(deleteBranch(key, parseOptions(options, 'delete', ['ifEquals'])));
  }

  patch(key: Key, changes: object): void {
    this.#write(patchBranch(key, changes, {}));
  }

  add(key: Key, by: number | bigint, options?: Pick<AddOptions, 'min' | 'max'>): void {
    this.#mutate(parseAdd(parseKey(key), by, parseOptions(options, 'add', ['min', 'max'])));
  }

  end(): void {
    this.#isOver = true;
  }

  async toBranch(): Promise<Branch> {
    const conditions = [...this.#keysRead.values(), ...this.#demands];
    for (const { extent } of this.#rangesRead) {
      if (extent === undefined) continue;
      const range = { gte: extent.gte, lt: extent.lt };
      conditions.push(
        this.#meter.count({
          kind: 'range',
          range,
          digest: await rangeDigest(this.#snapshot, range),
        }),
      );
    }
    return { conditions, mutations: this.#mutations };
  }

  #write({ conditions, mutations }: Branch): void {
    this.#throwIfOver();
    // Conditions are checked before any mutation, so one that follows a write would not see it.
    if (conditions.length > 0 && mutations.some(({ key }) => this.#mutationsByKey.has(key))) {
      throw new InvalidInputError(
        'This transaction has already written that key. Put the condition on its first write.',
      );
    }
    for (const condition of conditions) this.#demands.push(this.#meter.count(condition));
    for (const mutation of mutations) this.#mutate(mutation);
  }

  #mutate(mutation: Mutation): void {
    this.#throwIfOver();
    this.#mutations.push(this.#meter.count(mutation));
    // A put or a delete makes what came before it irrelevant to later reads.
    const earlier = readsKey(mutation) ? this.#mutationsByKey.get(mutation.key) : undefined;
    if (earlier === undefined) this.#mutationsByKey.set(mutation.key, [mutation]);
    else earlier.push(mutation);
  }

  /** The key's value after the function's own writes so far. */
  async #current(key: StateKey): Promise<Uint8Array | undefined> {
    const mutations = [...(this.#mutationsByKey.get(key) ?? [])];
    let value = mutations[0] && !readsKey(mutations[0]) ? undefined : await this.#read(key);
    for (const mutation of mutations) {
      const next = mutated(value, mutation as Parameters<typeof mutated>[1]);
      if (isFailure(next)) throw rejection(next);
      value = next ?? undefined;
    }
    return value;
  }

  async #read(key: StateKey): Promise<Uint8Array | undefined> {
    const value = await this.#snapshot.get(key);
    if (!this.#keysRead.has(key)) {
      const condition: Condition = value
        ? { kind: 'digest', key, digest: sha256(value) }
        : { kind: 'absent', key };
      this.#keysRead.set(key, this.#meter.count(condition));
    }
    return value;
  }

  #throwIfOver(): void {
    if (this.#isOver) {
      throw new InvalidInputError(
        'The transaction is over. Await its reads, and write, before its function returns.',
      );
    }
  }
}
