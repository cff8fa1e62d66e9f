import { fromByteString } from '../base/bytes.ts';
import { DamagedError, damaged, StorageError } from '../base/errors.ts';
import type { KeyRange } from '../base/range.ts';
import { damagedTables, tableNumber } from './damaged-tables.ts';
import {
  areLeftovers,
  closeCopy,
  isOutOfRoom,
  type Level,
  openCopy,
  openLevel,
  probeForRoom,
  storeError,
} from './level-files.ts';
import { keyBuffer, LevelRows } from './level-rows.ts';
import type { Snapshot, Store, Writes } from './store.ts';
import { CountFile, counterKey, counterRows, countOf } from './write-count.ts';

/** Keeps opening quick. The older tables of a larger store are checked by `findFlaws`. */
const bytesCheckedAtOpen = 32 << 20;
const checkAtOpen = { maxBytes: bytesCheckedAtOpen, remembers: true };
const longLogBytes = 256 << 10;
const nothing = new Uint8Array();

const flawIn = (path: string, table: string): string =>
  `The table ${table} in ${path} does not match its checksums.`;

/** The embedded store: LevelDB, through classic-level. */
export class LevelStore extends LevelRows implements Store {
  readonly #countFile: CountFile;
  #writes = 0;
  #bytesWritten = 0;
  /**
   * Set while the store refuses writes, to the reason. LevelDB would take more after a failed one,
   * and could then lose them.
   */
  #failure: Error | undefined;

  private constructor(level: Level, path: string) {
    super(level, path);
    this.#countFile = new CountFile(path);
  }

  /**
   * On a full disk it opens for reading, and takes writes once `recover` finds room. With a damaged
   * table it opens for reading what is sound.
   */
  static async open(path: string, { create }: { create: boolean }): Promise<LevelStore> {
    const store = await (create ? LevelStore.#openNew(path) : LevelStore.#openExisting(path)).catch(
      (error: unknown) => Promise.reject(storeError('open', path, error)),
    );
    await store.#checkCount().catch(async (error: unknown) => {
      await store.close();
      throw error;
    });
    return store;
  }

  static async #openNew(path: string): Promise<LevelStore> {
    return new LevelStore(await openLevel(path, true), path);
  }

  static async #openExisting(path: string): Promise<LevelStore> {
    const forReading = (copy: Level, failure: Error): LevelStore => {
      const store = new LevelStore(copy, path);
      store.#failure = failure;
      return store;
    };
    const standIns = await damagedTables(path, checkAtOpen);
    const [table] = standIns.keys();
    if (table !== undefined && !(await areLeftovers(path, standIns.keys())))
      return forReading(await openCopy(path, { standIns }), damaged(flawIn(path, table)));
    try {
      return new LevelStore(await openLevel(path), path);
    } catch (error) {
      if (!isOutOfRoom(error)) throw error;
      const copy = await openCopy(path).catch(() => Promise.reject(error));
      return forReading(copy, storeError('write to', path, error));
    }
  }

  /** Opens whatever can be read of a store, for reading, and changes none of its files. */
  static async salvage(path: string): Promise<{ store: LevelStore; hasEveryWrite: boolean }> {
    const fail = (error: unknown): Promise<never> =>
      Promise.reject(storeError('open', path, error));
    const standIns = await damagedTables(path).catch(fail);
    const intact = await openCopy(path, { standIns }).catch(() => undefined);
    const level = intact ?? (await openCopy(path, { standIns, mend: true }).catch(fail));
    const store = new LevelStore(level, path);
    store.#failure = new StorageError(`The store in ${path} is open for reading only.`);
    const isCounted = await store.#checkCount().then(
      () => true,
      () => false,
    );
    return { store, hasEveryWrite: intact !== undefined && isCounted };
  }

  async write(batch: Writes): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure;
    try {
      const chained = this.level.batch();
      for (const [key, value] of batch) {
        if (value === null) chained.del(keyBuffer.hold(key));
        else chained.put(keyBuffer.hold(key), value);
        this.#bytesWritten += key.length + (value?.length ?? 0);
      }
      chained
        .del(fromByteString(counterKey(this.#writes)))
        .put(fromByteString(counterKey(this.#writes + 1)), nothing);
      await chained.write({
        // Mutant leveldb-unflushed: value false
        sync: true,
      });
    } catch (error) {
      this.#failure = storeError('write to', this.path, error);
      throw this.#failure;
    }
    this.#countFile.write(++this.#writes);
  }

  async snapshot(): Promise<Snapshot> {
    const snapshot = this.level.snapshot();
    return Object.assign(new LevelRows(this.level, this.path, this.textual, snapshot), {
      release: (): void => void snapshot.close(),
    });
  }

  async recover(): Promise<void> {
    if (this.#failure === undefined) return;
    if (this.#failure instanceof DamagedError) throw this.#failure;
    try {
      // While there is no room, what is open stays open, for reads.
      await probeForRoom(this.path);
      await this.#closeLevel();
      this.level = await openLevel(this.path).catch(async (error: unknown) => {
        this.level = await openCopy(this.path);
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

  async findFlaws(): Promise<string[]> {
    if (this.#failure instanceof DamagedError) return [this.#failure.detail];
    try {
      // Asked first, because a table that is being written is not whole yet.
      const listing = this.level.getProperty('leveldb.sstables');
      const inUse = new Set(
        [...listing.matchAll(/^ (\d+):/gm)].map(([, number]) => Number(number)),
      );
      const names = [...(await damagedTables(this.path)).keys()];
      return names
        .filter((name) => inUse.has(tableNumber(name)))
        .map((name) => flawIn(this.path, name));
    } catch (error) {
      throw storeError('read', this.path, error);
    }
  }

  async close(): Promise<void> {
    this.#countFile.close();
    // Compacting any range, even an empty one, turns the log into a table, so the next open need not replay it.
    const isLogLong = this.#bytesWritten > longLogBytes && this.#failure === undefined;
    this.#bytesWritten = 0;
    if (isLogLong) await this.reclaim({ gte: '\xff', lt: '\xff\xff' });
    await this.#closeLevel();
    // For the same reason, the new tables get their slow first check now. The next open reports any damage.
    if (isLogLong) await damagedTables(this.path, checkAtOpen).catch(() => {});
  }

  #closeLevel(): Promise<void> {
    return this.level.location === this.path ? this.level.close() : closeCopy(this.level);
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
