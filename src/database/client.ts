import { InvalidInputError } from '../base/errors.ts';
import { abortable } from '../base/waiting.ts';
import { isGuaranteed } from '../machine/features/escrow/escrow.ts';
import { indexStepOf } from '../machine/features/indexes/indexes.ts';
import type { Key } from '../machine/keys.ts';
import { internalMutationIn } from '../machine/mutations.ts';
import type { Branch, Transaction } from '../machine/transaction.ts';
import { parseId, parseTransaction, type TransactionJson } from '../machine/transaction-json.ts';
import type { Value } from '../machine/value.ts';
import type { TrackedWrite } from '../replica/tracked-write.ts';
import type { Backend } from './backend.ts';
import { type Collection, openCollection } from './collections/collection.ts';
import { changeIndex, Indexes } from './collections/indexes.ts';
import type { CollectionOptions } from './collections/types.ts';
import { Escrow } from './coordination/escrow.ts';
import { Leases } from './coordination/leases.ts';
import { Procedures } from './coordination/procedures.ts';
import { parseOptions, parseText } from './options.ts';
import { Reader, WatchableReader } from './reader.ts';
import { LiveReceipt } from './receipt.ts';
import { Transactor } from './transact.ts';
import type {
  Abortable,
  AddOptions,
  DeleteOptions,
  PutOptions,
  Receipt,
  TransactOptions,
  Tx,
  WriteOptions,
} from './types.ts';
import { addBranch, deleteBranch, patchBranch, putBranch } from './writes.ts';

const receiptOf = (tracked: TrackedWrite): Receipt => new LiveReceipt(tracked);
const guaranteedReceiptOf = (tracked: TrackedWrite): Receipt => new LiveReceipt(tracked, true);

function refuseInternalSteps(transaction: Transaction): void {
  const kind = internalMutationIn(transaction)?.kind;
  if (kind !== undefined)
    throw new InvalidInputError(
      `Only a replica itself writes "${kind}". To end a lease, release it.`,
    );
}

/**
 * The keys and collections of a replica, in Node or in a browser.
 *
 * Its own `get`, `list` and `watch` read the tentative view. A write resolves when it is on this
 * replica's disk, and throws `RejectedError`, recording nothing, if its condition already fails here.
 */
export class Client extends WatchableReader {
  /** Only what is final. */
  readonly committed: WatchableReader;
  /** The tentative view as it is here, without waiting for any bound. */
  readonly local: WatchableReader;
  /** Linearizable reads: each waits for a quorum, then reads the committed view. */
  readonly fresh: Reader;
  /** Lists and drops the space's indexes. `collection` declares them. */
  readonly indexes: Indexes;
  /** Parts of counters that can be spent offline. */
  readonly escrow: Escrow;
  readonly leases: Leases;
  readonly procedures: Procedures;
  readonly #backend: Backend;
  readonly #transactor: Transactor;
  readonly #unfinished = new Set<Promise<unknown>>();

  /** @internal */
  constructor(backend: Backend) {
    super(backend, 'tentative');
    this.committed = new WatchableReader(backend, 'committed');
    this.fresh = new Reader(backend, 'fresh');
    this.indexes = new Indexes(backend);
    this.local = new WatchableReader(backend, 'local');
    this.escrow = new Escrow(this, backend);
    this.leases = new Leases(this, backend);
    this.procedures = new Procedures(this, backend);
    this.#backend = backend;
    this.#transactor = new Transactor(backend);
  }

  /**
   * @example
   * const receipt = await db.put('seat/12A', { guest: 7 }, { ifAbsent: true });
   * await receipt.outcome; // { status: 'committed' }, or { status: 'rejected', reason }
   */
  put(key: Key, value: unknown, options?: PutOptions): Promise<Receipt> {
    return this.#write(() => {
      const given = parseOptions(options, 'put', ['ifAbsent', 'ifEquals', 'id', 'fence', 'signal']);
      return this.#submitBranch(putBranch(key, value, given), given);
    });
  }

  /** Adds to a number; an absent key counts as 0. Additions conflict only by breaking a limit. */
  add(key: Key, by: number | bigint, options?: AddOptions): Promise<Receipt> {
    return this.#write(() => {
      const given = parseOptions(options, 'add', ['min', 'max', 'escrow', 'id', 'fence', 'signal']);
      return this.#submitBranch(addBranch(key, by, given), given);
    });
  }

  /**
   * Changes some fields of an object, and leaves the others as they are when it commits. Objects
   * within it are merged too; `undefined` removes a field. It is rejected if the key holds no object.
   *
   * @example
   * await db.patch('guest/7', { address: { city: 'Leith' }, nickname: undefined });
   */
  patch(key: Key, changes: object, options?: DeleteOptions): Promise<Receipt> {
    return this.#write(() => {
      const given = parseOptions(options, 'patch', ['ifEquals', 'id', 'fence', 'signal']);
      return this.#submitBranch(patchBranch(key, changes, given), given);
    });
  }

  delete(key: Key, options?: DeleteOptions): Promise<Receipt> {
    return this.#write(() => {
      const given = parseOptions(options, 'delete', ['ifEquals', 'id', 'fence', 'signal']);
      return this.#submitBranch(deleteBranch(key, given), given);
    });
  }

  /**
   * @example
   * await db.submit({
   *   if: [{ key: 'room/1', absent: true }],
   *   then: [{ put: 'room/1', value: 'team a' }, { add: 'budget', by: -40, min: 0 }],
   * });
   */
  submit(transaction: TransactionJson, options?: Abortable): Promise<Receipt> {
    return this.#write(() => {
      const { signal } = parseOptions(options, 'submit', ['signal']);
      const parsed = parseTransaction(transaction);
      refuseInternalSteps(parsed);
      const step = indexStepOf(parsed);
      if (step === undefined) return this.#record(parsed, signal);
      // The receipt is then for a step that follows all the others.
      return changeIndex(this.#backend, step, signal).then(() => this.#record(parsed, signal));
    });
  }

  /**
   * Runs `body` on a snapshot of the tentative view. Its writes commit only if every key and range
   * that it read is unchanged at their place in the history. `body` may run more than once, so it
   * should have no other effects. `result` is what it returned; if `id` was seen before, it does not run.
   */
  transact<T>(
    body: (tx: Tx) => T | Promise<T>,
    options?: TransactOptions & { id?: undefined },
  ): Promise<Receipt & { result: T }>;
  transact<T>(
    body: (tx: Tx) => T | Promise<T>,
    options?: TransactOptions,
  ): Promise<Receipt & { result: T | undefined }>;
  async transact<T>(
    body: (tx: Tx) => T | Promise<T>,
    options?: TransactOptions,
  ): Promise<Receipt & { result: T | undefined }> {
    const { tracked, result } = await this.#transactor.run(body, options);
    return Object.assign(new LiveReceipt(tracked), { result });
  }

  /** Any member's write, by its id. Undefined if it has not reached this replica. */
  async receipt(id: string, options?: Abortable): Promise<Receipt | undefined> {
    const wanted = parseText(id, 'The id');
    const { signal } = parseOptions(options, 'receipt', ['signal']);
    const tracked = await abortable(this.#backend.find(wanted), signal, 'finding a receipt');
    return tracked && new LiveReceipt(tracked);
  }

  /**
   * The documents under `NAME/`. Declares and builds whichever of the indexes the space lacks.
   *
   * @example
   * const users = await db.collection('users', {
   *   schema: z.object({ email: z.string(), age: z.number() }),
   *   indexes: { email: { fields: 'email', unique: true }, age: 'age' },
   * });
   */
  collection<
    Document extends object = Record<string, Value>,
    Input = Document,
    const IndexName extends string = never,
  >(
    name: string,
    options?: CollectionOptions<Document, Input, IndexName>,
  ): Promise<Collection<Document, Input, IndexName>> {
    return openCollection(this, this.#backend, name, options);
  }

  /** @internal Has `close` wait for a write that is still being put together. It must not fail. */
  holdOpenFor(work: Promise<unknown>): void {
    this.#unfinished.add(work);
    void work.then(() => this.#unfinished.delete(work));
  }

  /** @internal Undefined if no write is being put together. */
  protected whenWritten(): Promise<unknown> | undefined {
    return this.#unfinished.size === 0 ? undefined : Promise.all(this.#unfinished);
  }

  /** Not an async function, which would hold the value and its parsed forms until the flush. */
  #write(submit: () => Promise<Receipt>): Promise<Receipt> {
    try {
      return submit();
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #submitBranch(branch: Branch, { id, signal }: WriteOptions): Promise<Receipt> {
    return this.#record({ id: parseId(id), branches: [branch] }, signal);
  }

  #record(transaction: Transaction, signal: AbortSignal | undefined): Promise<Receipt> {
    const answer = isGuaranteed(transaction) ? guaranteedReceiptOf : receiptOf;
    return this.#backend.submit(transaction, signal).then(answer);
  }
}
