// Chunks by their hashes. A chunk is in the index only once it is flushed, and is checked whenever it is read.
import { type ByteString, fromByteString, fromHex, toByteString, toHex } from '../../base/bytes.ts';
import { Reader, Writer } from '../../base/codec.ts';
import { type Hash, sha256 } from '../../base/crypto.ts';
import { pagesOf, prefixRange } from '../../base/range.ts';
import { coalesced } from '../concurrency.ts';
import { jsonRow, type LocalRows, type RowChange, tables } from './local-rows.ts';
import { PackAppender } from './pack-appender.ts';
import { isSealed, type Pack, type PackSet } from './pack-set.ts';
import type { Location } from './packs.ts';

/** Flushing this often means that a transfer that is cut off loses little. */
const flushEveryBytes = 32 << 20;

/** Keeps the chunks of one upload or fetch from being collected until it is released. */
export interface GcGuard {
  has(hash: Hash): Promise<boolean>;
  put(hash: Hash, bytes: Uint8Array): Promise<void>;
  /** Resolves when every chunk that passed through this guard is on disk, with `rows`. Throws if any may not be. */
  flush(rows?: readonly RowChange[]): Promise<void>;
  release(): void;
}

const keyOf = (hash: Hash): ByteString => tables.chunk + toByteString(fromHex(hash));

function encodeLocation({ pack, position, length }: Location): Uint8Array {
  return new Writer(24)
    .hex(pack.slice(0, 16))
    .flag(isSealed(pack))
    .uint(position)
    .uint(length)
    .finish();
}

function decodeLocation(bytes: Uint8Array): Location {
  const reader = new Reader(bytes, 'chunk row');
  const pack = `${reader.hex(8)}.${reader.flag() ? 'sealed' : 'pack'}`;
  return { pack, position: reader.uint(), length: reader.uint() };
}

export class ChunkStore {
  readonly packSet: PackSet;
  readonly appender: PackAppender;
  /** Told when a chunk that the index names turns out to be missing or damaged. */
  onLoss: (() => void) | undefined;
  readonly flush: () => Promise<void> = coalesced(() => this.#flush());
  readonly #rows: LocalRows;
  /** Changes to the index that are not flushed. Null deletes. */
  readonly #unflushed = new Map<Hash, Location | null>();
  readonly #gcGuards = new Set<Set<Hash>>();
  /** During a sweep: every guard that has been open at any time since the sweep began. */
  #guardsDuringSweep: Set<Set<Hash>> | undefined;
  #extraRows: RowChange[] = [];
  #unflushedBytes = 0;
  #background: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;

  constructor(packSet: PackSet, rows: LocalRows) {
    this.packSet = packSet;
    this.appender = new PackAppender(packSet);
    this.#rows = rows;
  }

  async has(hash: Hash): Promise<boolean> {
    return (await this.#locate(hash)) !== undefined;
  }

  async get(hash: Hash): Promise<Uint8Array | undefined> {
    for (let tried: Location | undefined; ; ) {
      const location = await this.#locate(hash);
      if (location === undefined) return undefined;
      // A repack may have moved the chunk. Only a second failure at the same location means that it is lost.
      if (location.pack === tried?.pack && location.position === tried.position) break;
      tried = location;
      await this.appender.written(location);
      const record = await this.packSet.read(location);
      const chunk = record && this.packSet.chunkIn(record, location.pack);
      if (chunk && sha256(chunk) === hash) return chunk;
      this.packSet.ahead.forget();
    }
    this.#unflushed.set(hash, null);
    this.onLoss?.();
    return undefined;
  }

  gcGuard(): GcGuard {
    const hashes = new Set<Hash>();
    const failure = this.#failure;
    this.#gcGuards.add(hashes);
    this.#guardsDuringSweep?.add(hashes);
    const has = (hash: Hash): Promise<boolean> => {
      hashes.add(hash);
      return this.has(hash);
    };
    const throwIfFailed = (): void => {
      if (this.#failure !== failure) throw this.#failure?.error;
    };
    return {
      has,
      put: async (hash, bytes) => {
        throwIfFailed();
        if (!(await has(hash)) && !this.#unflushed.get(hash)) await this.append(hash, bytes);
      },
      flush: async (rows = []) => {
        throwIfFailed();
        this.#extraRows.push(...rows);
        await this.flush();
        throwIfFailed();
      },
      release: () => void this.#gcGuards.delete(hashes),
    };
  }

  isGuarded(hash: Hash): boolean {
    return [...(this.#guardsDuringSweep ?? this.#gcGuards)].some((gcGuard) => gcGuard.has(hash));
  }

  /** Appends the chunk to the open pack, even if another pack has it. */
  async append(hash: Hash, bytes: Uint8Array): Promise<void> {
    const { location, room } = this.appender.append(bytes);
    this.#unflushed.set(hash, location);
    this.#unflushedBytes += location.length;
    // If the write failed, a flush reports that and starts a new pack.
    if (room) await room.catch(() => this.flush());
    if (this.#unflushedBytes < flushEveryBytes) return;
    this.#unflushedBytes = 0;
    const earlier = this.#background;
    this.#background = this.flush().catch(() => {});
    await earlier;
  }

  /** For a chunk that is found in a pack which the index does not know. */
  async adopt(hash: Hash, location: Location): Promise<void> {
    if (!(await this.has(hash))) this.#unflushed.set(hash, location);
  }

  /** Removes packs that have gone missing, and their chunks, from the index. */
  async forget(packs: readonly Pack[]): Promise<void> {
    const names = new Set(packs.map(({ name }) => name));
    for await (const [hash, { pack }] of this.locations())
      if (names.has(pack)) this.#unflushed.set(hash, null);
    await this.flush();
    for (const pack of packs) await this.packSet.delete(pack);
  }

  /** The location of every flushed chunk. */
  async *locations(): AsyncGenerator<[Hash, Location], void> {
    for await (const page of pagesOf(this.#rows.store, {
      ...prefixRange(tables.chunk),
      reverse: false,
    }))
      for (const [key, value] of page) yield [toHex(fromByteString(key), 1), decodeLocation(value)];
  }

  /** Drops the chunks that `mark` does not list, unless an upload or a fetch guards them meanwhile. Calls must not overlap. */
  async sweep(mark: () => Promise<ReadonlySet<Hash>>): Promise<void> {
    this.#guardsDuringSweep = new Set(this.#gcGuards);
    try {
      const live = await mark();
      await this.flush();
      for await (const [hash] of this.locations())
        if (!live.has(hash) && !this.isGuarded(hash)) this.#unflushed.set(hash, null);
      await this.flush();
    } finally {
      this.#guardsDuringSweep = undefined;
    }
  }

  async close(): Promise<void> {
    this.appender.endPack();
    await this.flush().catch(() => {});
    await this.packSet.close();
  }

  async #locate(hash: Hash): Promise<Location | undefined> {
    if (this.#unflushed.has(hash)) return this.#unflushed.get(hash) ?? undefined;
    const row = await this.#rows.store.get(keyOf(hash));
    // A sweep may have dropped it while the row was read.
    return this.#unflushed.get(hash) === null ? undefined : row && decodeLocation(row);
  }

  async #flush(): Promise<void> {
    const [changes, extraRows] = [[...this.#unflushed], this.#extraRows];
    this.#extraRows = [];
    this.#unflushedBytes = 0;
    try {
      const packs = [...(await this.appender.flush())].map(([name, bytes]) => ({ name, bytes }));
      await this.#rows.write([
        ...changes.map(
          ([hash, location]): RowChange => [keyOf(hash), location && encodeLocation(location)],
        ),
        ...packs.map((pack) => jsonRow('pack', pack.name, pack)),
        ...extraRows,
      ]);
      for (const pack of packs) this.packSet.packs.set(pack.name, pack);
      for (const [hash, location] of changes)
        if (this.#unflushed.get(hash) === location) this.#unflushed.delete(hash);
    } catch (error) {
      this.#failure = { error };
      this.#extraRows = [];
      for (const [hash, location] of this.#unflushed) if (location) this.#unflushed.delete(hash);
      await this.appender.abandon();
      throw error;
    }
  }
}
