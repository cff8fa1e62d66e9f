// Contents, on top of chunks: which are here in full, and how one is stored, fetched and read.
import { type Hash, sha256 } from '../../base/crypto.ts';
import type { Environment } from '../../base/environment.ts';
import { ProtocolError } from '../../base/errors.ts';
import type { Semaphore } from '../concurrency.ts';
import type { ChunkStore, GcGuard } from './chunk-store.ts';
import { type Branch, type ContentId, rootOf, walk } from './content.ts';
import { cutContent, type Pieces } from './cutting.ts';
import { jsonRow, type LocalRows } from './local-rows.ts';

export interface StoredContent {
  /** False if only some of its chunks are here, as after a partial read. */
  readonly isWhole: boolean;
  readonly usedAtMs: number;
}

/** A peer, mailbox or bundle that supplies chunks. The caller checks their hashes. */
export interface ChunkSource {
  get(hash: Hash): Promise<Uint8Array | undefined>;
  /** Bounds the bytes that have been asked for and not yet stored. */
  readonly semaphore: Semaphore;
}

const chunksAhead = 8;
const fetchesAhead = 64;
/** The least that a chunk counts against a source's semaphore, and the cost of one whose size is unknown. */
const leastCost = 8 << 10;
/** Uses are stored at this granularity, so that most reads write nothing. */
const useGrainMs = 60_000;

export class ContentStore {
  readonly chunks: ChunkStore;
  readonly contents: Map<ContentId, StoredContent> = new Map();
  /** Told when a content has become whole, or is no longer. */
  readonly listeners: Set<(content: ContentId) => void> = new Set();
  readonly #rows: LocalRows;
  readonly #environment: Environment;

  constructor(chunks: ChunkStore, rows: LocalRows, environment: Environment) {
    this.chunks = chunks;
    this.#rows = rows;
    this.#environment = environment;
  }

  async load(): Promise<void> {
    for (const [content, stored] of await this.#rows.all<StoredContent>('content'))
      this.contents.set(content, stored);
  }

  isWhole(content: ContentId | undefined): boolean {
    return content === undefined || this.contents.get(content)?.isWhole === true;
  }

  /** Cuts the bytes into chunks and stores them. They are durable only after `keep`. */
  cut(pieces: Pieces, gcGuard: GcGuard): Promise<ContentId | undefined> {
    return cutContent(pieces, gcGuard.put);
  }

  /** Flushes these contents and marks them whole. All of their chunks must have passed through the guard. */
  async keep(contents: readonly (ContentId | undefined)[], gcGuard: GcGuard): Promise<void> {
    const stored = { isWhole: true, usedAtMs: this.#environment.nowMs() };
    const fresh = contents.filter((content) => !this.isWhole(content)) as ContentId[];
    await gcGuard.flush(fresh.map((content) => jsonRow('content', content, stored)));
    for (const content of fresh) this.#set(content, stored);
  }

  /** False if the source lacks some of what is missing. What it gave is kept. */
  async fetch(content: ContentId, source: ChunkSource, into: GcGuard): Promise<boolean> {
    let isLacking = false;
    const take = (branch: Branch): Promise<void> =>
      source.semaphore.run(
        async () => {
          if (!isLacking)
            isLacking = (await this.#take(branch, source, into)) === undefined || isLacking;
        },
        Math.max(leastCost, branch.depth === 0 ? branch.size : 0),
      );
    const getList = async (branch: Branch): Promise<Uint8Array | undefined> => {
      const held = (await into.has(branch.hash)) ? await this.chunks.get(branch.hash) : undefined;
      if (held === undefined) await take(branch);
      return held ?? this.chunks.get(branch.hash);
    };
    const underWay: Promise<void>[] = [];
    try {
      for await (const branch of walk(rootOf(content), getList)) {
        if (isLacking) break;
        if (branch.depth > 0 || (await into.has(branch.hash))) continue;
        const taking = take(branch);
        taking.catch(() => {});
        if (underWay.push(taking) >= fetchesAhead) await underWay.shift();
      }
      await Promise.all(underWay);
    } finally {
      await Promise.allSettled(underWay);
    }
    return !isLacking;
  }

  /** Yields undefined, and ends, at a chunk that is neither here nor at `source`. */
  async *read(
    content: ContentId,
    range: { start?: number; end?: number },
    source?: ChunkSource,
  ): AsyncGenerator<Uint8Array | undefined, void> {
    const root = rootOf(content);
    const { start = 0, end = root.size } = range;
    const gcGuard = this.chunks.gcGuard();
    let isLacking = false;
    const get = async (branch: Branch): Promise<Uint8Array | undefined> => {
      const held = (await gcGuard.has(branch.hash))
        ? await this.chunks.get(branch.hash)
        : undefined;
      if (held === undefined) await this.drop(content, { keepsParts: true });
      const chunk = held ?? (source && (await this.#take(branch, source, gcGuard)));
      isLacking ||= chunk === undefined;
      return chunk;
    };
    const slice = async (leaf: Branch & { at: number }): Promise<Uint8Array | undefined> => {
      const chunk = await get(leaf);
      if (chunk && chunk.length !== leaf.size) throw wrongSize();
      return chunk?.subarray(Math.max(0, start - leaf.at), end - leaf.at);
    };
    const ahead: Promise<Uint8Array | undefined>[] = [];
    try {
      for await (const branch of walk(root, get, { start, end })) {
        if (isLacking) break;
        if (branch.depth > 0) continue;
        ahead.push(slice(branch));
        ahead.at(-1)?.catch(() => {});
        const chunk = ahead.length >= chunksAhead ? await ahead.shift() : null;
        if (chunk === undefined) break;
        if (chunk) yield chunk;
      }
      const rest = await Promise.all(ahead.splice(0));
      yield* isLacking ? [undefined] : rest;
    } finally {
      await Promise.allSettled(ahead);
      gcGuard.release();
    }
  }

  /** Records a use of the content, which eviction goes by. */
  async noteUse(content: ContentId): Promise<void> {
    const [known, usedAtMs] = [this.contents.get(content), this.#environment.nowMs()];
    const stored = { isWhole: known?.isWhole ?? false, usedAtMs };
    this.contents.set(content, stored);
    if (known && Math.floor(known.usedAtMs / useGrainMs) === Math.floor(usedAtMs / useGrainMs))
      return;
    // Reading must work on a full disk.
    await this.#rows.write([jsonRow('content', content, stored)]).catch(() => {});
  }

  /** Forgets a content, so that the next sweep frees its chunks. With `keepsParts`, it is only marked as not whole. */
  async drop(
    content: ContentId,
    { keepsParts = false }: { keepsParts?: boolean } = {},
  ): Promise<void> {
    const known = this.contents.get(content);
    if (keepsParts && !known?.isWhole) return;
    const stored = keepsParts && known ? { ...known, isWhole: false } : undefined;
    this.#set(content, stored);
    await this.#rows.write([jsonRow('content', content, stored)]);
  }

  async dropAll(contents: readonly ContentId[]): Promise<void> {
    for (const content of contents) this.#set(content, undefined);
    await this.#rows.write(contents.map((content) => jsonRow('content', content, undefined)));
  }

  /** The content's chunks, as far as the chunks that list them are stored here. */
  branchesOf(content: ContentId): AsyncGenerator<Branch, void> {
    return walk(rootOf(content), ({ hash }) => this.chunks.get(hash));
  }

  /** Finds the contents that are no longer whole. With `readsAll`, by reading them. */
  async check(readsAll: boolean): Promise<ContentId[]> {
    const broken: ContentId[] = [];
    this.chunks.packSet.ahead.forget();
    for (const content of [...this.contents.keys()].filter((one) => this.isWhole(one))) {
      let isSound = true;
      for await (const { hash, depth } of this.branchesOf(content))
        if (!(await (readsAll || depth > 0 ? this.chunks.get(hash) : this.chunks.has(hash))))
          isSound = false;
      if (isSound) continue;
      broken.push(content);
      await this.drop(content, { keepsParts: true });
    }
    return broken;
  }

  async #take(
    branch: Branch,
    source: ChunkSource,
    gcGuard: GcGuard,
  ): Promise<Uint8Array | undefined> {
    const bytes = await source.get(branch.hash);
    if (bytes === undefined || sha256(bytes) !== branch.hash) return undefined;
    if (branch.depth === 0 && bytes.length !== branch.size) throw wrongSize();
    await gcGuard.put(branch.hash, bytes);
    return bytes;
  }

  #set(content: ContentId, stored: StoredContent | undefined): void {
    if (stored) this.contents.set(content, stored);
    else this.contents.delete(content);
    for (const listener of this.listeners) listener(content);
  }
}

const wrongSize = (): ProtocolError =>
  new ProtocolError('Malformed file: a chunk is not of the size that its list gives.');
