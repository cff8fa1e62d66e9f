// One replica's private rows about files. None is essential: each can be rebuilt, or done without.
import {
  type ByteString,
  decodeUtf8,
  encodeUtf8,
  fromByteString,
  toByteString,
} from '../../base/bytes.ts';
import { readJson } from '../../base/json.ts';
import { pagesOf, prefixRange } from '../../base/range.ts';
import type { Store } from '../../storage/store.ts';
import { Semaphore } from '../concurrency.ts';

/** The first letter of a row's key. */
export const tables = {
  chunk: 'c',
  pack: 'p',
  content: 'w',
  setting: 's',
  folder: 'f',
  peerContents: 'a',
} as const;

export type Table = keyof typeof tables;
export type RowChange = readonly [key: ByteString, value: Uint8Array | null];

const keyOf = (table: Table, name: string): ByteString =>
  tables[table] + toByteString(encodeUtf8(name));

/** Undefined deletes the row. */
export function jsonRow(table: Table, name: string, value: unknown): RowChange {
  return [keyOf(table, name), value === undefined ? null : encodeUtf8(JSON.stringify(value))];
}

export class LocalRows {
  readonly store: Store;
  readonly #mutex = new Semaphore();
  #hasFailed = false;

  constructor(store: Store) {
    this.store = store;
  }

  async get<T>(table: Table, name: string): Promise<T | undefined> {
    const bytes = await this.store.get(keyOf(table, name));
    return bytes && readJson(decodeUtf8(bytes));
  }

  /** The rows whose names start with `prefix`, keyed by the rest of the name. */
  async all<T>(table: Table, prefix = ''): Promise<Map<string, T>> {
    const start = keyOf(table, prefix);
    const rows = new Map<string, T>();
    for await (const page of pagesOf(this.store, { ...prefixRange(start), reverse: false }))
      for (const [key, value] of page)
        rows.set(decodeUtf8(fromByteString(key), start.length), readJson(decodeUtf8(value)));
    return rows;
  }

  /** Writes and flushes the changes, in the order of the calls. */
  write(changes: Iterable<RowChange>): Promise<void> {
    const batch = new Map(changes);
    return this.#mutex.run(async () => {
      if (batch.size === 0) return;
      if (this.#hasFailed) await this.store.recover();
      this.#hasFailed = true;
      await this.store.write(batch);
      this.#hasFailed = false;
    });
  }

  close(): Promise<void> {
    return this.#mutex.run(() => this.store.close());
  }
}
