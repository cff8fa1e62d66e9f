import type { ByteString } from '../base/bytes.ts';
import { StorageError } from '../base/errors.ts';
import type { Row, Scan } from '../base/range.ts';
import type { Snapshot, Store, Writes } from '../storage/store.ts';
import { UndoLogs } from '../storage/undo-logs.ts';
import { beginWriting, endOf, metaStore, resultOf, rowsStore, storageError } from './indexed-db.ts';

const ownerKey = 'owner';
const maxPageBytes = 1 << 20;
const maxPageRows = 1_024;
/** A row's size is known only once it is read, so the first look at a kind of row is a small one. */
const firstPageRows = 16;

/**
 * A store on IndexedDB. Only the last to open it can write, so a tab that wakes up after another
 * has taken over can do no harm.
 */
export class IndexedStore implements Store {
  readonly #database: IDBDatabase;
  readonly #owner: string;
  readonly #undoLogs = new UndoLogs();
  /** By the first byte of a key, how many such rows make a page. */
  readonly #pageRows = new Map<string, number>();
  #reading: IDBObjectStore | undefined;

  private constructor(database: IDBDatabase, owner: string) {
    this.#database = database;
    this.#owner = owner;
  }

  /** Closing the store closes the database. */
  static async open(database: IDBDatabase): Promise<IndexedStore> {
    const owner = crypto.randomUUID();
    const transaction = beginWriting(database);
    transaction.objectStore(metaStore).put(owner, ownerKey);
    await endOf(transaction);
    return new IndexedStore(database, owner);
  }

  get(key: ByteString): Promise<Uint8Array | undefined> {
    return this.#read((rows) => resultOf(rows.get(key)));
  }

  async page({ gte, lt, reverse }: Scan, limit: number): Promise<Row[]> {
    if (gte >= lt) return [];
    const range = IDBKeyRange.bound(gte, lt, false, true);
    const kind = gte.slice(0, 1);
    const count = Math.min(limit, this.#pageRows.get(kind) ?? firstPageRows);
    const page = await this.#read((rows) => (reverse ? lastRows : firstRows)(rows, range, count));
    const bytes = page.reduce((sum, [, value]) => sum + value.length, 1);
    if (page.length > 0)
      this.#pageRows.set(
        kind,
        Math.min(maxPageRows, Math.ceil((maxPageBytes * page.length) / bytes)),
      );
    return page;
  }

  async write(batch: Writes): Promise<void> {
    // A transaction that began before this one would not see it.
    this.#reading = undefined;
    try {
      const transaction = beginWriting(this.#database);
      const ending = endOf(transaction);
      ending.catch(() => {});
      if ((await resultOf(transaction.objectStore(metaStore).get(ownerKey))) !== this.#owner)
        throw takenOver();
      const rows = transaction.objectStore(rowsStore);
      try {
        for (const [key, value] of batch) {
          if (!this.#undoLogs.isEmpty) this.#keepForSnapshots(rows, key);
          // A view would be stored with all the memory that it is a part of.
          if (value === null) rows.delete(key);
          else
            rows.put(value.length === value.buffer.byteLength ? value : new Uint8Array(value), key);
        }
      } catch (error) {
        transaction.abort();
        throw error;
      }
      await ending;
    } catch (error) {
      throw storageError(error);
    }
  }

  async snapshot(): Promise<Snapshot> {
    return this.#undoLogs.snapshotOf(this);
  }

  /** A transaction that failed has left nothing behind, so it is enough that the next one works. */
  recover(): Promise<void> {
    return this.write([]);
  }

  /** The browser frees the space by itself. */
  async reclaim(): Promise<void> {}

  async close(): Promise<void> {
    this.#undoLogs.clear();
    this.#reading = undefined;
    this.#database.close();
  }

  #keepForSnapshots(rows: IDBObjectStore, key: ByteString): void {
    const request = rows.get(key);
    request.onsuccess = () => this.#undoLogs.keep(key, request.result ?? null);
  }

  /** Reads that follow one another share a transaction, for as long as it stays active. */
  async #read<T>(read: (rows: IDBObjectStore) => Promise<T>): Promise<T> {
    try {
      if (this.#reading) return read(this.#reading);
    } catch {
      // The last read transaction has ended, so a new one is needed.
    }
    try {
      this.#reading = this.#database.transaction(rowsStore).objectStore(rowsStore);
      return read(this.#reading);
    } catch (error) {
      throw storageError(error);
    }
  }
}

function firstRows(rows: IDBObjectStore, range: IDBKeyRange, count: number): Promise<Row[]> {
  const reads = [
    resultOf(rows.getAllKeys(range, count)),
    resultOf(rows.getAll(range, count)),
  ] as const;
  return Promise.all(reads).then(([keys, values]) =>
    keys.map((key, index) => [key as ByteString, values[index]]),
  );
}

function lastRows(rows: IDBObjectStore, range: IDBKeyRange, count: number): Promise<Row[]> {
  const request = rows.openCursor(range, 'prev');
  const found: Row[] = [];
  return new Promise((resolve, reject) => {
    request.onerror = () => reject(storageError(request.error));
    request.onsuccess = () => {
      const cursor = request.result;
      if (cursor && found.push([cursor.key as ByteString, cursor.value]) < count) cursor.continue();
      else resolve(found);
    };
  });
}

function takenOver(): StorageError {
  return new StorageError('Another tab has taken over the replica.');
}
