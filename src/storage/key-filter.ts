// A commit reads each key before it writes it, to keep the digest. LevelDB answers many reads of
// absent keys by compacting without end, which costs more than the writes do.
import { BloomFilter } from 'bloomfilter';
import type { ByteString } from '../base/bytes.ts';
import { DamagedError, StorageError } from '../base/errors.ts';
import { inRange, type KeyRange, keyAfter, type RowSource } from '../base/range.ts';
import type { Store } from './store.ts';

export interface FilterSize {
  /** How many keys it is made for. It takes ten bits for each. */
  readonly capacity: number;
  /** The scan advances each time that this many reads have found nothing. */
  readonly missesPerScan: number;
}

const defaultSize: FilterSize = { capacity: 3_000_000, missesPerScan: 1_000 };
/** So a scan costs about as much as the reads that led to it. */
const rowsPerMiss = 4;
const hashesPerKey = 3;

/** A Bloom filter of the keys in the part of a range that has been scanned so far. */
class KeyFilter {
  readonly #range: KeyRange;
  readonly #size: FilterSize;
  #keys: BloomFilter | undefined;
  /** Every stored key from the start of the range up to this one is in `#keys`. */
  #scannedTo: ByteString;
  #scannedKeys = 0;
  #addedKeys = 0;
  #misses = 0;

  constructor(range: KeyRange, size: FilterSize) {
    this.#range = range;
    this.#size = size;
    this.#scannedTo = range.gte;
  }

  get isScanDue(): boolean {
    return this.#misses >= this.#size.missesPerScan && this.#scannedKeys < this.#size.capacity;
  }

  isSurelyAbsent(key: ByteString): boolean {
    return this.#covers(key) && !this.#keys?.test(key);
  }

  noteMiss(key: ByteString): void {
    if (inRange(key, this.#range) && key >= this.#scannedTo) this.#misses++;
  }

  add(key: ByteString): void {
    if (!this.#covers(key)) return;
    this.#keys?.add(key);
    // Deleted keys stay in it, so in the end it would say "maybe" to everything.
    if (++this.#addedKeys > 2 * this.#size.capacity) this.#startOver();
  }

  /** No write may be under way. */
  async scan(rows: RowSource): Promise<void> {
    const { lt } = this.#range;
    this.#keys ??= new BloomFilter(10 * this.#size.capacity, hashesPerKey);
    let wanted = rowsPerMiss * this.#misses;
    this.#misses = 0;
    while (wanted > 0 && this.#scannedTo < lt) {
      const page = await rows.page({ gte: this.#scannedTo, lt, reverse: false }, wanted);
      for (const [key] of page) this.#keys.add(key);
      const last = page.at(-1);
      this.#scannedTo = last === undefined ? lt : keyAfter(last[0]);
      this.#scannedKeys += page.length;
      wanted -= page.length;
    }
  }

  #covers(key: ByteString): boolean {
    return key >= this.#range.gte && key < this.#scannedTo;
  }

  #startOver(): void {
    this.#keys = undefined;
    this.#scannedTo = this.#range.gte;
    this.#scannedKeys = 0;
    this.#addedKeys = 0;
  }
}

/**
 * Answers from memory that a key of `range` is absent, once many have been. The filter is of fixed
 * size, and is filled a piece at a time, so a store that is seldom written never pays for it.
 * Snapshots go without: they may hold keys that were deleted before the scan.
 */
export function withKeyFilter(
  store: Store,
  range: KeyRange,
  size: FilterSize = defaultSize,
): Store {
  let filter = new KeyFilter(range, size);
  return {
    get(key) {
      if (filter.isSurelyAbsent(key)) return undefined;
      const found = store.get(key);
      const note = (value: Uint8Array | undefined): Uint8Array | undefined => {
        if (value === undefined) filter.noteMiss(key);
        return value;
      };
      return found instanceof Promise ? found.then(note) : note(found);
    },
    async write(batch) {
      // Ignore damage here: the read that needs the damaged row will report it.
      if (filter.isScanDue) await filter.scan(store).catch(unlessUnreadable);
      // Mutant key-missing-from-filter: skip
      for (const [key, value] of batch) if (value !== null) filter.add(key);
      await store.write(batch);
    },
    recover() {
      // A write that failed may turn out to have landed, in a part that was scanned without it.
      filter = new KeyFilter(range, size);
      return store.recover();
    },
    page: (scan, limit) => store.page(scan, limit),
    snapshot: () => store.snapshot(),
    reclaim: (reclaimed) => store.reclaim(reclaimed),
    findFlaws: async () => (await store.findFlaws?.()) ?? [],
    close: () => store.close(),
  };
}

function unlessUnreadable(error: unknown): void {
  if (!(error instanceof DamagedError || error instanceof StorageError)) throw error;
}
