// Reed–Solomon fragments. Each is a content like any other, so it is stored, sent and checked in the same way.
import { createRequire } from 'node:module';
import { concatBytes } from '../../base/bytes.ts';
import { DamagedError } from '../../base/errors.ts';
import type { GcGuard } from './chunk-store.ts';
import { type ContentId, sizeOf } from './content.ts';
import type { ContentStore } from './content-store.ts';

type Library = typeof import('@digitaldefiance/reed-solomon-erasure.wasm');
type Coder = ReturnType<Library['ReedSolomonErasure']['fromCurrentDirectorySync']>;

/** The bytes of each fragment in one stripe. This is part of the format. */
const shardBytes = 256 << 10;

/** Use a coder for one call only: `reconstruct` leaves the instance's allocator corrupt. */
function freshCoder(): Coder {
  // The package is loaded as CommonJS, because its ES module cannot find its own WebAssembly.
  const library: Library = createRequire(import.meta.url)(
    '@digitaldefiance/reed-solomon-erasure.wasm',
  );
  return library.ReedSolomonErasure.fromCurrentDirectorySync();
}

function* stripesOf(
  size: number,
  needed: number,
): Generator<{ start: number; end: number; shard: number }> {
  for (let start = 0; start < size; start += needed * shardBytes) {
    const end = Math.min(size, start + needed * shardBytes);
    yield { start, end, shard: Math.ceil((end - start) / needed) };
  }
}

async function bytesOf(
  contentStore: ContentStore,
  content: ContentId,
  start: number,
  end: number,
): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  for await (const piece of contentStore.read(content, { start, end })) {
    if (piece === undefined) throw new DamagedError('A chunk that was here is missing or damaged.');
    pieces.push(piece);
  }
  return concatBytes(pieces);
}

function check(code: number): void {
  if (code !== 0) throw new DamagedError(`Fragments could not be coded: error ${code}.`);
}

/** Stores `count` fragments, of which any `needed` give the content again. */
export async function encodeFragments(
  contentStore: ContentStore,
  content: ContentId,
  { needed, count }: { needed: number; count: number },
  gcGuard: GcGuard,
): Promise<ContentId[]> {
  async function* fragment(index: number): AsyncGenerator<Uint8Array, void> {
    for (const { start, end, shard } of stripesOf(sizeOf(content), needed)) {
      const shards = new Uint8Array(count * shard);
      shards.set(await bytesOf(contentStore, content, start, end));
      if (index >= needed) check(freshCoder().encode(shards, needed, count - needed));
      yield shards.subarray(index * shard, (index + 1) * shard);
    }
  }
  const fragments: ContentId[] = [];
  for (let index = 0; index < count; index++)
    fragments.push((await contentStore.cut(fragment(index), gcGuard)) as ContentId);
  await contentStore.keep(fragments, gcGuard);
  return fragments;
}

/** False if too few of the fragments are here, or they do not give the content. */
export async function decodeFragments(
  contentStore: ContentStore,
  content: ContentId,
  { needed, fragments }: { needed: number; fragments: readonly ContentId[] },
  gcGuard: GcGuard,
): Promise<boolean> {
  const chosen = [...fragments.keys()]
    .filter((index) => contentStore.isWhole(fragments[index]))
    .slice(0, needed);
  if (chosen.length < needed) return false;
  async function* stripes(): AsyncGenerator<Uint8Array, void> {
    for (const { start, end, shard } of stripesOf(sizeOf(content), needed)) {
      const shards = new Uint8Array(fragments.length * shard);
      const at = start / needed;
      for (const index of chosen)
        shards.set(
          await bytesOf(contentStore, fragments[index] as ContentId, at, at + shard),
          index * shard,
        );
      const isThere = fragments.map((_, index) => chosen.includes(index));
      check(freshCoder().reconstruct(shards, needed, fragments.length - needed, isThere));
      yield shards.subarray(0, end - start);
    }
  }
  if ((await contentStore.cut(stripes(), gcGuard)) !== content) return false;
  await contentStore.keep([content], gcGuard);
  return true;
}
