import { AbstractLevel, type AbstractOpenOptions, type AbstractSnapshot } from 'abstract-level';
import { type Database, InvalidInputError, type MutationJson, type Value } from '../index.ts';
import { openDirectory } from './directory.ts';
import { LevelError, toLevelError } from './errors.ts';
import { type Data, type Format, fromStored, toStored } from './formats.ts';
import { type IteratorOptions, LevelIterator } from './iterator.ts';
import { Keyspace, type LevelRange } from './keyspace.ts';
import {
  type LevelView,
  type LevelWriteOptions,
  parsePrefix,
  parseView,
  parseWaitForCommit,
  type QuorateLevelOptions,
} from './options.ts';
import { LevelSession } from './session.ts';
import { LevelSnapshot, type SnapshotOptions } from './snapshot.ts';

type ReadOptions = { snapshot?: AbstractSnapshot };
type GetOptions = ReadOptions & { valueEncoding: Format };
type ClearOptions = ReadOptions & LevelRange & LevelWriteOptions & { limit: number };
type Operation = { type: 'put'; key: Data; value: Data } | { type: 'del'; key: Data };

/**
 * The keys under one prefix of a replica, as an `abstract-level` database.
 *
 * @example
 * const level = new QuorateLevel(db, { prefix: 'app/', valueEncoding: 'json' });
 */
export class QuorateLevel<K = string, V = string> extends AbstractLevel<Data, K, V> {
  readonly #source: Database | string;
  readonly #name: string;
  // Not a public `prefix`: by that property, sublevels would take this for one of them.
  readonly #keyspace: Keyspace;
  readonly #view: LevelView;
  readonly #waitForCommit: boolean;
  #session: LevelSession | undefined;

  /** Over an open database, which it leaves open, or a directory, which it opens and closes. */
  constructor(source: Database | string, options?: QuorateLevelOptions<K, V>) {
    // Checked first, because the base class starts to open by itself.
    const { prefix, view, waitForCommit, name = 'level', ...forwarded } = options ?? {};
    const isDirectory = typeof source === 'string';
    if (isDirectory ? source === '' : typeof source?.submit !== 'function') {
      throw new InvalidInputError(
        'QuorateLevel takes a directory, or a database that `create`, `join` or `open` has resolved with.',
      );
    }
    const keyspace = new Keyspace(parsePrefix(prefix));
    const chosenView = parseView(view);
    // On the committed view, only a write that waits can be read back.
    const waits = parseWaitForCommit(waitForCommit, chosenView === 'committed');
    super(
      {
        encodings: { utf8: true, buffer: true, view: true },
        seek: true,
        has: true,
        implicitSnapshots: true,
        explicitSnapshots: true,
        permanence: true,
        createIfMissing: isDirectory,
        errorIfExists: isDirectory,
        signals: { iterators: true },
      },
      forwarded,
    );
    this.#source = source;
    this.#name = name;
    this.#keyspace = keyspace;
    this.#view = chosenView;
    this.#waitForCommit = waits;
  }

  /** The replica underneath, to sync or watch. Over a directory, it is there only while this is open. */
  get database(): Database {
    return typeof this.#source === 'string' ? this.#current.database : this.#source;
  }

  /** @internal */
  async _open(options: AbstractOpenOptions): Promise<void> {
    const source = this.#source;
    try {
      const database =
        typeof source === 'string' ? await openDirectory(source, this.#name, options) : source;
      // Fails now, not at the first read, if the database has been closed.
      if (database === source) await database.committed.snapshot().close();
      this.#session = new LevelSession(
        database,
        this.#view,
        this.#waitForCommit,
        this.#keyspace.whole,
      );
    } catch (error) {
      throw toLevelError(error);
    }
  }

  /** @internal */
  async _close(): Promise<void> {
    const session = this.#current;
    await session.finish();
    if (typeof this.#source === 'string') await session.database.close();
    this.#session = undefined;
  }

  /** @internal */
  async _get(key: Data, { snapshot, valueEncoding }: GetOptions): Promise<Data | undefined> {
    const value = await this.#readOne(key, snapshot);
    return value === undefined ? undefined : fromStored(value, valueEncoding);
  }

  /** @internal */
  async _getMany(keys: Data[], options: GetOptions): Promise<(Data | undefined)[]> {
    return (await this.#readMany(keys, options.snapshot)).map((value) =>
      value === undefined ? undefined : fromStored(value, options.valueEncoding),
    );
  }

  /** @internal */
  async _has(key: Data, { snapshot }: ReadOptions): Promise<boolean> {
    return (await this.#readOne(key, snapshot)) !== undefined;
  }

  /** @internal */
  async _hasMany(keys: Data[], { snapshot }: ReadOptions): Promise<boolean[]> {
    return (await this.#readMany(keys, snapshot)).map((value) => value !== undefined);
  }

  /** @internal */
  _put(key: Data, value: Data, options: LevelWriteOptions): Promise<void> {
    const session = this.#current;
    return session.run(session.writer.put(this.#keyspace.toStored(key), toStored(value), options));
  }

  /** @internal */
  _del(key: Data, options: LevelWriteOptions): Promise<void> {
    const session = this.#current;
    return session.run(session.writer.delete(this.#keyspace.toStored(key), options));
  }

  /** @internal */
  _batch(operations: Operation[], options: LevelWriteOptions): Promise<void> {
    const session = this.#current;
    const mutations = operations.map((operation): MutationJson => {
      const key = this.#keyspace.toStored(operation.key);
      return operation.type === 'put'
        ? { put: key, value: toStored(operation.value) }
        : { delete: key };
    });
    return session.run(session.writer.batch(mutations, options));
  }

  /** @internal */
  _clear(options: ClearOptions): Promise<void> {
    const session = this.#current;
    const limit = options.limit < 0 ? Number.POSITIVE_INFINITY : options.limit;
    const listing = this.#keyspace.listing(this.#keyspace.span(options), limit);
    return session.run(
      session.at(
        options.snapshot,
        (moment) => session.writer.deleteAll(moment.list<Value, Uint8Array>(listing), options),
        // Whichever view is read, an earlier write that is still tentative must not outlive this.
        session.database,
      ),
    );
  }

  /** @internal */
  _iterator(options: IteratorOptions): LevelIterator<this> {
    return new LevelIterator(this, options, this.#keyspace, this.#current.moment(options.snapshot));
  }

  /** @internal */
  _snapshot(options: SnapshotOptions): LevelSnapshot {
    const session = this.#current;
    return new LevelSnapshot(options, session.database, session.moment(undefined));
  }

  get #current(): LevelSession {
    if (this.#session) return this.#session;
    throw new LevelError(
      'LEVEL_DATABASE_NOT_OPEN',
      'The database is not open. Await open() first.',
    );
  }

  #readOne(key: Data, snapshot: AbstractSnapshot | undefined): Promise<Value | undefined> {
    const session = this.#current;
    const stored = this.#keyspace.toStored(key);
    return session.run(
      snapshot ? session.at(snapshot, (moment) => moment.get(stored)) : session.view.get(stored),
    );
  }

  #readMany(keys: Data[], snapshot: AbstractSnapshot | undefined): Promise<(Value | undefined)[]> {
    const session = this.#current;
    const stored = keys.map((key) => this.#keyspace.toStored(key));
    return session.run(
      session.at(snapshot, (moment) => Promise.all(stored.map((key) => moment.get(key)))),
    );
  }
}
