// A store whose keys are hidden as well as its values. Keys must stay in order, so rows are gathered
// in pages, each sealed and stored under a number; only the first key of each page is held in memory.
import { type ByteString, compareStrings, fromByteString, toByteString } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import { randomBytes } from '../base/crypto.ts';
import { DamagedError, damaged } from '../base/errors.ts';
import {
  inRange,
  type KeyRange,
  pagesOf,
  prefixRange,
  type Row,
  type RowSource,
  type Scan,
} from '../base/range.ts';
import { seal, sealNonceBytes, unseal } from '../base/sealing.ts';
import { type SortedMap, sortedMap } from '../base/sorted-map.ts';
import type { Snapshot, Store, Writes } from './store.ts';

const targetPageBytes = 4 << 10;
/** A longer value has a row to itself, so that its neighbours can change without it. */
const maxInlineBytes = 512;
const maxCachedPages = 4_096;
const maxScanBytes = 1 << 20;
const idDigits = 12;

/** A page is a new object whenever it changes, so the cache is good for every snapshot. */
interface Page {
  readonly id: string;
  readonly first: ByteString;
}

/** A string in place of the value is the id of the row that holds a long value. */
type Cell = readonly [key: ByteString, value: Uint8Array | string];
type Index = SortedMap<ByteString, Page>;

const [firstKeys, pages, values] = ['f', 'p', 'v'];

class Cipher {
  readonly cache: Map<Page, readonly Cell[]> = new Map();
  readonly #key: Uint8Array;

  constructor(key: Uint8Array) {
    this.#key = key;
  }

  seal(row: string, plain: Uint8Array): Uint8Array {
    return seal(this.#key, randomBytes(sealNonceBytes), plain, fromByteString(row));
  }

  open(row: string, sealed: Uint8Array | undefined): Uint8Array {
    const plain = sealed && unseal(this.#key, sealed, fromByteString(row));
    if (plain === undefined)
      throw damaged(`The encrypted row ${row} is missing, or has been altered.`);
    return plain;
  }

  remember(page: Page, cells: readonly Cell[]): void {
    this.cache.delete(page);
    this.cache.set(page, cells);
    if (this.cache.size <= maxCachedPages) return;
    // Evict many at once: finding the oldest entry of a Map gets slower with each deletion.
    for (const oldest of [...this.cache.keys()].slice(0, maxCachedPages / 8))
      this.cache.delete(oldest);
  }
}

function encodeCells(cells: readonly Cell[]): Uint8Array {
  const writer = new Writer(2 * targetPageBytes);
  return writer
    .list(cells, ([key, value]) => {
      writer.byteString(key).flag(typeof value === 'string');
      return typeof value === 'string' ? writer.byteString(value) : writer.bytes(value);
    })
    .finish();
}

function decodeCells(bytes: Uint8Array): Cell[] {
  const reader = new Reader(bytes, 'page');
  const any = bytes.length;
  return reader.list(any, () => [
    reader.byteString(any),
    reader.flag() ? reader.byteString(any) : reader.bytes(any),
  ]);
}

function andThen<A, B>(value: A | Promise<A>, next: (value: A) => B | Promise<B>): B | Promise<B> {
  return value instanceof Promise ? value.then(next) : next(value);
}

class Rows implements RowSource {
  protected index: Index;
  protected readonly cipher: Cipher;
  /** While a write is under way, what is read may not be the page that the index names. */
  protected mayCache = true;
  readonly #sealed: RowSource;

  constructor(sealed: RowSource, index: Index, cipher: Cipher) {
    this.#sealed = sealed;
    this.index = index;
    this.cipher = cipher;
  }

  get(key: ByteString): ReturnType<RowSource['get']> {
    const page = this.index.getPairOrNextLower(key)?.[1];
    return (
      page &&
      andThen(this.cellsOf(page), (cells) => {
        const cell = cells.find(([other]) => other === key);
        return cell && this.#valueOf(cell);
      })
    );
  }

  async page(scan: Scan, limit: number): Promise<Row[]> {
    const { index } = this;
    const rows: Row[] = [];
    let bytes = 0;
    const next = (page: Page): Page | undefined =>
      (scan.reverse ? index.nextLowerPair(page.first) : index.nextHigherPair(page.first))?.[1];
    const start = scan.reverse
      ? index.nextLowerPair(scan.lt)
      : (index.getPairOrNextLower(scan.gte) ?? index.nextHigherPair(scan.gte));
    for (let page = start?.[1]; page && page.first < scan.lt; page = next(page)) {
      const cells = (await this.cellsOf(page)).filter(([key]) => inRange(key, scan));
      for (const cell of scan.reverse ? cells.reverse() : cells) {
        if (rows.length >= limit || bytes >= maxScanBytes) return rows;
        const found = this.#valueOf(cell);
        const value = found instanceof Promise ? await found : found;
        rows.push([cell[0], value]);
        bytes += value.length;
      }
      if (scan.reverse && page.first <= scan.gte) break;
    }
    return rows;
  }

  protected cellsOf(page: Page): readonly Cell[] | Promise<readonly Cell[]> {
    const { cipher, mayCache } = this;
    const row = pages + page.id;
    return (
      cipher.cache.get(page) ??
      andThen(this.#sealed.get(row), (sealed) => {
        const cells = decodeCells(cipher.open(row, sealed));
        if (mayCache && this.mayCache) cipher.remember(page, cells);
        return cells;
      })
    );
  }

  #valueOf([, value]: Cell): Uint8Array | Promise<Uint8Array> {
    if (typeof value !== 'string') return value;
    return andThen(this.#sealed.get(values + value), (sealed) =>
      this.cipher.open(values + value, sealed),
    );
  }
}

export class EncryptedStore extends Rows implements Store {
  readonly #store: Store;
  #lastId = 0;

  private constructor(store: Store, key: Uint8Array) {
    super(store, sortedMap(compareStrings), new Cipher(key));
    this.#store = store;
  }

  static async open(store: Store, key: Uint8Array): Promise<EncryptedStore> {
    const opened = new EncryptedStore(store, key);
    await opened.#load().catch((error: unknown) => store.close().then(() => Promise.reject(error)));
    return opened;
  }

  /** Opens a damaged store, to read the pages that are intact. */
  static async salvage(
    store: Store,
    key: Uint8Array,
  ): Promise<{ store: EncryptedStore; isWhole: boolean }> {
    const opened = new EncryptedStore(store, key);
    let isWhole = true;
    const attempt = (work: () => unknown): Promise<unknown> =>
      (async () => work())().catch((error: unknown) => {
        if (!(error instanceof DamagedError)) throw error;
        isWhole = false;
      });
    await attempt(() => opened.#load());
    const listed = opened.index.size;
    opened.index = sortedMap(compareStrings);
    await attempt(async () => {
      for await (const found of pagesOf(store, { ...prefixRange(pages), reverse: false }))
        for (const [row, sealed] of found)
          await attempt(() => {
            const first = decodeCells(opened.cipher.open(row, sealed))[0]?.[0] ?? '';
            opened.index.set(first, { id: row.slice(1), first });
          });
    });
    return { store: opened, isWhole: isWhole && listed === opened.index.size };
  }

  async write(batch: Writes): Promise<void> {
    const index = this.index.clone();
    const sealed = new Map<ByteString, Uint8Array | null>();
    const written: [Page, readonly Cell[]][] = [];
    const changes = [...batch].sort(([a], [b]) => compareStrings(a, b));
    for (let start = 0, end = 0; start < changes.length; start = end) {
      const [key] = changes[start] as (typeof changes)[number];
      const page = this.index.getPairOrNextLower(key)?.[1];
      const nextFirst = this.index.nextHigherKey(key);
      while (
        end < changes.length &&
        (nextFirst === undefined || (changes[end]?.[0] as string) < nextFirst)
      )
        end++;
      const cells = this.#merge(
        page ? await this.cellsOf(page) : [],
        changes.slice(start, end),
        sealed,
      );
      const parts = split(cells);
      if (page && parts.length === 0) {
        index.delete(page.first);
        sealed.set(firstKeys + page.id, null).set(pages + page.id, null);
      }
      for (const [number, part] of parts.entries()) {
        const made =
          page && number === 0 ? { ...page } : { id: this.#newId(), first: (part[0] as Cell)[0] };
        if (made.id !== page?.id)
          sealed.set(
            firstKeys + made.id,
            this.cipher.seal(firstKeys + made.id, fromByteString(made.first)),
          );
        sealed.set(pages + made.id, this.cipher.seal(pages + made.id, encodeCells(part)));
        index.set(made.first, made);
        written.push([made, part]);
      }
    }
    this.mayCache = false;
    await this.#store.write(sealed);
    this.index = index;
    this.mayCache = true;
    for (const [page, cells] of written) this.cipher.remember(page, cells);
  }

  async snapshot(): Promise<Snapshot> {
    const snapshot = await this.#store.snapshot();
    return Object.assign(new Rows(snapshot, this.index, this.cipher), {
      release: () => snapshot.release(),
    });
  }

  async recover(): Promise<void> {
    await this.#store.recover();
    await this.#load();
  }

  /** What the log drops is mostly long values. Only a request for the data too is worth all the pages. */
  reclaim({ lt }: KeyRange): Promise<void> {
    return this.#store.reclaim({ gte: lt > 'a' ? firstKeys : values, lt: prefixRange(values).lt });
  }

  async findFlaws(): Promise<string[]> {
    return (await this.#store.findFlaws?.()) ?? [];
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  async #load(): Promise<void> {
    const index: Index = sortedMap(compareStrings);
    for await (const found of pagesOf(this.#store, { ...prefixRange(firstKeys), reverse: false })) {
      for (const [row, sealed] of found) {
        const first = toByteString(this.cipher.open(row, sealed));
        index.set(first, { id: row.slice(1), first });
      }
    }
    for (const kind of [pages, values]) {
      const [last] = await this.#store.page({ ...prefixRange(kind), reverse: true }, 1);
      this.#lastId = Math.max(this.#lastId, last ? Number.parseInt(last[0].slice(1), 16) : 0);
    }
    this.index = index;
    this.mayCache = true;
  }

  #newId(): string {
    return (++this.#lastId).toString(16).padStart(idDigits, '0');
  }

  #merge(
    cells: readonly Cell[],
    changes: readonly (readonly [ByteString, Uint8Array | null])[],
    sealed: Map<ByteString, Uint8Array | null>,
  ): Cell[] {
    const merged: Cell[] = [];
    let next = 0;
    for (const [key, value] of changes) {
      for (let cell = cells[next]; cell && cell[0] <= key; cell = cells[++next]) {
        if (cell[0] < key) merged.push(cell);
        else if (typeof cell[1] === 'string') sealed.set(values + cell[1], null);
      }
      if (value === null) continue;
      const id = value.length > maxInlineBytes ? this.#newId() : undefined;
      if (id) sealed.set(values + id, this.cipher.seal(values + id, value));
      // Copied, so that the cache does not keep the whole block that the value lies in.
      merged.push([key, id ?? new Uint8Array(value)]);
    }
    return merged.concat(cells.slice(next));
  }
}

function split(cells: readonly Cell[]): Cell[][] {
  const sizeOf = ([key, value]: Cell): number => key.length + value.length + 4;
  const total = cells.reduce((sum, cell) => sum + sizeOf(cell), 0);
  const partBytes = total / Math.ceil(total / targetPageBytes);
  const parts: Cell[][] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const cell of cells) {
    if (bytes >= partBytes) {
      parts.push([]);
      bytes = 0;
    }
    parts.at(-1)?.push(cell);
    bytes += sizeOf(cell);
  }
  return parts;
}
