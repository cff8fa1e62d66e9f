import { realpath, stat } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { ByteString } from '../../base/bytes.ts';
import { DamagedError, StorageError, StoreHeldError } from '../../base/errors.ts';
import type { Row, Scan } from '../../base/range.ts';
import type { Snapshot, Store, Writes } from '../store.ts';
import { UndoLogs } from '../undo-logs.ts';
import { CountFile } from '../write-count.ts';
import { Connections, type Sql } from './connections.ts';
import { heartbeatMs, Ownership } from './ownership.ts';
import { type PostgresPointer, pointerFileName } from './pointer.ts';
import { RowCache } from './row-cache.ts';
import { RowTable } from './rows.ts';

/** Calls wait this long for a database that has gone away. */
const defaultPatienceMs = 60_000;

/** A store in PostgreSQL. Its folder keeps only the count of its writes, which shows a database that was rolled back. */
export class PostgresStore implements Store {
  readonly #connections: Connections;
  readonly #ownership: Ownership;
  readonly #table: RowTable;
  readonly #countFile: CountFile;
  readonly #undoLogs = new UndoLogs();
  readonly #cache = new RowCache();
  /** Odd while a write is under way or in doubt. */
  #era = 0;
  #heartbeat: NodeJS.Timeout | undefined;
  /** Set once the store can no longer be trusted, to the reason. */
  #loss: Error | undefined;

  private constructor(connections: Connections, folder: string, id: string) {
    this.#connections = connections;
    this.#ownership = new Ownership(id, connections.shown);
    this.#table = new RowTable(id);
    this.#countFile = new CountFile(folder);
  }

  /** The caller must have the folder to itself. */
  static async open(
    folder: string,
    pointer: PostgresPointer,
    patienceMs?: number,
  ): Promise<PostgresStore> {
    const { store, hasEveryWrite } = await PostgresStore.#take(folder, pointer, {
      mustExist: true,
      patienceMs,
    });
    if (hasEveryWrite) return store;
    await store.close();
    throw store.#ownership.lostWrites();
  }

  /** Opens it even if it has been rolled back. */
  static salvage(
    folder: string,
    pointer: PostgresPointer,
  ): Promise<{ store: PostgresStore; hasEveryWrite: boolean }> {
    return PostgresStore.#take(folder, pointer, { mustExist: false });
  }

  static async #take(
    folder: string,
    { address, id }: PostgresPointer,
    { mustExist, patienceMs = defaultPatienceMs }: { mustExist: boolean; patienceMs?: number },
  ): Promise<{ store: PostgresStore; hasEveryWrite: boolean }> {
    const place = `${hostname()}:${await realpath(folder)} (${(await stat(folder)).ino})`;
    const connections = await Connections.to(address);
    const store = new PostgresStore(connections, folder, id);
    const ownership = store.#ownership;
    const hasEveryWrite = await connections
      .run('open', async (sql) => {
        const leastWrites = store.#countFile.read();
        if (mustExist && leastWrites > 0 && !(await ownership.exists(sql)))
          throw new StorageError(
            `The database at ${connections.shown} has no store ${id}. Check the address in ${join(folder, pointerFileName)}. If the rows are lost, run \`quorate repair\`.`,
          );
        return ownership.take(sql, place, leastWrites);
      })
      .catch((error: unknown) => connections.close().then(() => Promise.reject(error)));
    connections.patienceMs = patienceMs;
    connections.onFresh = async (sql) => void (await ownership.check(sql));
    const renew = (): void =>
      void store.#run('keep', (sql) => ownership.renew(sql), 0).catch(() => {});
    store.#heartbeat = setInterval(renew, heartbeatMs).unref();
    return { store, hasEveryWrite };
  }

  get(key: ByteString): Uint8Array | undefined | Promise<Uint8Array | undefined> {
    const known = this.#cache.get(key);
    if (known !== undefined) return known ?? undefined;
    const era = this.#era;
    return this.#run('read', (sql) => this.#table.get(sql, [key])).then((found) => {
      if (era === this.#era && era % 2 === 0) this.#cache.set(key, found.get(key) ?? null);
      return found.get(key);
    });
  }

  page(scan: Scan, limit: number): Promise<Row[]> {
    return this.#run('read', (sql) => this.#table.page(sql, scan, limit));
  }

  async write(batch: Writes): Promise<void> {
    if (this.#era % 2 === 1)
      throw new StorageError(`A write to the store at ${this.#connections.shown} has failed.`);
    const changes = [...batch];
    this.#era++;
    if (!this.#undoLogs.isEmpty) await this.#keepForSnapshots(changes.map(([key]) => key));
    await this.#run('write to', async (sql) => {
      await sql.query('BEGIN');
      if (await this.#ownership.fence(sql)) await this.#table.write(sql, changes);
      await sql.query('COMMIT');
    });
    this.#countFile.write(++this.#ownership.writes);
    for (const [key, value] of changes) this.#cache.set(key, value);
    this.#era++;
  }

  async snapshot(): Promise<Snapshot> {
    return this.#undoLogs.snapshotOf(this);
  }

  async recover(): Promise<void> {
    if (this.#era % 2 === 0) return;
    // The renewal waits for the row's lock, so a write that is still under way has ended before the count is read.
    const settle = (sql: Sql): Promise<number> =>
      this.#ownership.renew(sql).then(() => this.#ownership.check(sql));
    this.#ownership.writes = await this.#run('write to', settle, 0);
    this.#cache.clear();
    this.#era++;
  }

  /** Does nothing, since the database reclaims space by itself. */
  async reclaim(): Promise<void> {}

  /** Deletes all of it, and closes. */
  async destroy(): Promise<void> {
    try {
      while (await this.#run('delete', (sql) => this.#table.deleteSome(sql)));
      await this.#run('delete', (sql) => this.#ownership.end(sql));
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#heartbeat);
    this.#undoLogs.clear();
    this.#countFile.close();
    // If this fails, the ownership expires by itself.
    await this.#run('close', (sql) => this.#ownership.release(sql), 0).catch(() => {});
    await this.#connections.close();
  }

  async #keepForSnapshots(keys: readonly ByteString[]): Promise<void> {
    const unknown = keys.filter((key) => {
      const known = this.#cache.get(key);
      if (known !== undefined) this.#undoLogs.keep(key, known);
      return known === undefined;
    });
    const found = await this.#run('read', (sql) => this.#table.get(sql, unknown));
    for (const key of unknown) this.#undoLogs.keep(key, found.get(key) ?? null);
  }

  async #run<T>(verb: string, work: (sql: Sql) => Promise<T>, patienceMs?: number): Promise<T> {
    if (this.#loss) throw this.#loss;
    try {
      return await this.#connections.run(verb, work, patienceMs);
    } catch (error) {
      if (error instanceof StoreHeldError || error instanceof DamagedError) {
        this.#loss = error;
        this.#cache.clear();
      }
      throw error;
    }
  }
}
