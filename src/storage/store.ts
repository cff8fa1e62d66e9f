import type { ByteString } from '../base/bytes.ts';
import type { KeyRange, RowSource } from '../base/range.ts';

/** Rows to put; a null value deletes. */
export type Batch = ReadonlyMap<ByteString, Uint8Array | null>;

/** A batch, or its entries in a list. No key comes twice. */
export type Writes = Batch | readonly (readonly [ByteString, Uint8Array | null])[];

/**
 * An ordered map on a durable medium, open in one place at a time. Failures are `StorageError`s,
 * or `DamagedError`s.
 *
 * Isolation: there is one writer, which waits for each `write` before it starts the next. Reading
 * the store itself sees every write that has resolved; what it sees of one in flight is undefined.
 *
 * No call spans another, so a back end needs no long transaction or open cursor. One without
 * snapshots of its own, such as IndexedDB, can keep the values that it overwrites while one is open.
 */
export interface Store extends RowSource {
  /** All of the batch or none of it, flushed to the medium before the promise resolves. */
  write(batch: Writes): Promise<void>;
  /** The rows as they are now, whatever is written later. Taken between writes. */
  snapshot(): Promise<Snapshot>;
  /**
   * Makes it take writes again after one has failed, or throws if it cannot yet. The failed write may
   * turn out to have landed, and earlier snapshots may stop working once this has succeeded.
   */
  recover(): Promise<void>;
  /** A hint that much of the range was deleted, and that its space is wanted back. Never fails. */
  reclaim(range: KeyRange): Promise<void>;
  /** Checks the medium for damage that reading the rows may not show, and says what it finds. */
  findFlaws?(): Promise<string[]>;
  /** Also releases the snapshots. */
  close(): Promise<void>;
}

/** Returns the store as a plain object, so that a wrapper can spread it and override some methods. */
export function asPlainObject(store: Store): Store {
  return {
    get: (key) => store.get(key),
    page: (scan, limit) => store.page(scan, limit),
    write: (batch) => store.write(batch),
    snapshot: () => store.snapshot(),
    recover: () => store.recover(),
    reclaim: (range) => store.reclaim(range),
    findFlaws: async () => (await store.findFlaws?.()) ?? [],
    close: () => store.close(),
  };
}

export interface Snapshot extends RowSource {
  release(): void;
}
