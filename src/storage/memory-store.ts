import { type ByteString, compareStrings } from '../base/bytes.ts';
import { inRange, type Row, type Scan } from '../base/range.ts';
import { type SortedMap, sortedMap } from '../base/sorted-map.ts';
import type { Snapshot, Store, Writes } from './store.ts';

/** A store that lasts as long as the object does. Closing it keeps the rows, to be opened again. */
export class MemoryStore implements Store, Snapshot {
  readonly #rows: SortedMap<ByteString, Uint8Array>;

  constructor(rows: SortedMap<ByteString, Uint8Array> = sortedMap(compareStrings)) {
    this.#rows = rows;
  }

  get(key: ByteString): Uint8Array | undefined {
    return this.#rows.get(key);
  }

  async page(scan: Scan, limit: number): Promise<Row[]> {
    const rows: Row[] = [];
    const from = scan.reverse
      ? this.#rows.entriesReversed(scan.lt, undefined, true)
      : this.#rows.entries(scan.gte);
    for (const row of from) {
      if (rows.length === limit || !inRange(row[0], scan)) break;
      rows.push(row);
    }
    return rows;
  }

  async write(batch: Writes): Promise<void> {
    for (const [key, value] of batch) {
      if (value === null) this.#rows.delete(key);
      else this.#rows.set(key, value);
    }
  }

  async snapshot(): Promise<MemoryStore> {
    return new MemoryStore(this.#rows.clone());
  }

  /** The garbage collector does the work. */
  release(): void {}

  /** Its writes never fail, and a deletion frees its memory at once. */
  async recover(): Promise<void> {}

  async reclaim(): Promise<void> {}

  async close(): Promise<void> {}
}
