// Promises over IndexedDB, and the one database that a replica has there.
import { StorageError } from '../base/errors.ts';

export const rowsStore = 'rows';
/** Holds the identity, so that it is kept or evicted together with the rows; and who may write. */
export const metaStore = 'meta';

export const databaseName = (name: string): string => `quorate:${name}`;

export function storageError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const { name = 'Error', message = '' } = (error ?? {}) as Partial<DOMException>;
  const cure =
    name === 'QuotaExceededError'
      ? 'Make room on the device; reads go on meanwhile'
      : 'Check that this site may store data, and that its data was not cleared';
  return new StorageError(
    `IndexedDB failed with ${name}${message && `: ${message.replace(/\.$/, '')}`}. ${cure}.`,
    { cause: error },
  );
}

export function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(storageError(request.error));
  });
}

export function endOf(transaction: IDBTransaction): Promise<void> {
  return new Promise((resolve, reject) => {
    transaction.oncomplete = () => resolve();
    transaction.onabort = () => reject(storageError(transaction.error));
  });
}

/** `strict` has the browser flush before it reports the end. */
export function beginWriting(database: IDBDatabase): IDBTransaction {
  return database.transaction([rowsStore, metaStore], 'readwrite', { durability: 'strict' });
}

export async function openDatabase(name: string): Promise<IDBDatabase> {
  try {
    const request = indexedDB.open(databaseName(name), 1);
    request.onupgradeneeded = () => {
      for (const store of [rowsStore, metaStore]) request.result.createObjectStore(store);
    };
    return await resultOf(request);
  } catch (error) {
    throw storageError(error);
  }
}

export async function deleteDatabase(name: string): Promise<void> {
  await resultOf(indexedDB.deleteDatabase(databaseName(name)));
}
