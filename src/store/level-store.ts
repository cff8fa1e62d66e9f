import { rm } from 'node:fs/promises';
import type { Snapshot as LevelSnapshot } from 'classic-level';
import { type ByteString, fromByteString, toByteString } from '../base/bytes.ts';
import { damaged, StorageError } from '../base/errors.ts';
import type { KeyRange, Row, RowSource, Scan } from '../base/range.ts';
import {
  isOutOfRoom,
  type Level,
  openLevel,
  openShadow,
  probeForRoom,
  storeError,
} from './level-files.ts';
import type { Batch, Snapshot, Store } from './store.ts';
import { CountFile, counterKey, counterRows, countOf } from './write-count.ts';

const maxPageBytes = 1 << 20;
const nothing = new Uint8Array();

class LevelRows implements RowSource {
  protected level: Level;
  protected readonly path: string;
  readonly #options: { snapshot?: LevelSnapshot };

  constructor(level: Level, path: string, snapshot?: LevelSnapshot) {
    this.level = level;
    this.path = path;
    this.#options = snapshot === undefined ? {} : { snapshot };
  }

  /** Synchronous, because a trip through the thread pool costs ten times the read. */
  get(key: ByteString): Uint8Array | undefined {
    try {
      return this.level.getSync(fromByteString(key), this.#options);
    } catch (error) {
      throw storeError('read', this.path, error);
    }
  }

  async page({ gte, lt, reverse }: Scan, limit: number): Promise<Row[]> {
    if (gte >= lt) return [];
    try {
      const bounds = { gte: fromByteString(gte), lt: fromByteString(lt), reverse, limit };
      const iterator = this.level.iterator({
        ...bounds,
        ...this.#options,
        highWaterMarkBytes: maxPageBytes,
      });
      const rows = await iterator.nextv(limit).finally(() => iterator.close());
      return rows.map(([key, value]) => [toByteString(key), value]);
    } catch (error) {
      throw storeError('read', this.path, error);
    }
  }
}

/** The embedded store: LevelDB, through classic-level. */
export class LevelStore extends LevelRows implements Store {
  readonly #countFile: CountFile;
  #writes = 0;
  /** Why it takes no writes. LevelDB would take more after a failed one, and could then lose them. */
  #failure: Error | undefined;

  private constructor(level: Level, path: string) {
    super(level, path);
    this.#countFile = new CountFile(path);
  }

  /** On a full disk it opens for reading, and takes writes once `recover` finds room. */
  static async open(path: string, { create }: { create: boolean }): Promise<LevelStore> {
    let store: LevelStore;
    try {
      store = new LevelStore(await openLevel(path, create), path);
    } catch (error) {
      const failure = storeError('write to', path, error);
      const shadow =
        !create && isOutOfRoom(error) ? await openShadow(path).catch(() => undefined) : undefined;
      if (shadow === undefined) throw storeError('open', path, error);
      store = new LevelStore(shadow, path);
      store.#failure = failure;
    }
    await store.#checkCount().catch(async (error: unknown) => {
      await store.close();
      throw error;
    });
    return store;
  }

  /** Opens whatever can be read of a store, for reading, and changes none of its files. */
  static async salvage(path: string): Promise<{ store: LevelStore; hasEveryWrite: boolean }> {
    const intact = await openShadow(path).catch(() => undefined);
    const mend = (): Promise<Level> =>
      openShadow(path, true).catch((error: unknown) =>
        Promise.reject(storeError('open', path, error)),
      );
    const level = intact ?? (await mend());
    const store = new LevelStore(level, path);
    store.#failure = new StorageError(`The store in ${path} is open for reading only.`);
    const isCounted = await store.#checkCount().then(
      () => true,
      () => false,
    );
    return { store, hasEveryWrite: intact !== undefined && isCounted };
  }

  async write(batch: Batch): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure;
    try {
      const chained = this.level.batch();
      for (const [key, value] of batch) {
        if (value === null) chained.del(fromByteString(key));
        else chained.put(fromByteString(key), value);
      }
      chained
        .del(fromByteString(counterKey(this.#writes)))
        .put(fromByteString(counterKey(this.#writes + 1)), nothing);
      await chained.write({ sync: true });
    } catch (error) {
      this.#failure = storeError('write to', this.path, error);
      throw this.#failure;
    }
    this.#countFile.write(++this.#writes);
  }

  async snapshot(): Promise<Snapshot> {
    const snapshot = this.level.snapshot();
    return Object.assign(new LevelRows(this.level, this.path, snapshot), {
      release: (): void => void snapshot.close(),
    });
  }

  async recover(): Promise<void> {
    if (this.#failure === undefined) return;
    try {
      // While there is no room, what is open stays open, for reads.
      await probeForRoom(this.path);
      await this.#closeLevel();
      this.level = await openLevel(this.path).catch(async (error: unknown) => {
        this.level = await openShadow(this.path);
        throw error;
      });
    } catch (error) {
      throw storeError('write to', this.path, error);
    }
    await this.#checkCount();
    this.#failure = undefined;
  }

  async reclaim({ gte, lt }: KeyRange): Promise<void> {
    // If this fails, so will the next write, which reports it.
    await this.level.compactRange(fromByteString(gte), fromByteString(lt)).catch(() => {});
  }

  async close(): Promise<void> {
    this.#countFile.close();
    await this.#closeLevel();
  }

  async #closeLevel(): Promise<void> {
    await this.level.close();
    if (this.level.location !== this.path)
      await rm(this.level.location, { recursive: true, force: true });
  }

  async #checkCount(): Promise<void> {
    const counts = (await this.page({ ...counterRows, reverse: false }, 2)).map(([key]) =>
      countOf(key),
    );
    this.#writes = counts[0] ?? 0;
    if (counts.length < 2 && this.#writes >= this.#countFile.read()) return;
    throw damaged(`The store in ${this.path} has lost writes that it had flushed.`);
  }
}
