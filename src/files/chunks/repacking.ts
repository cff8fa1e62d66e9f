// Keeps the packs in order: takes in those that the index lacks, rewrites those that are mostly dead, and ships them.
import { type Hash, sha256 } from '../../base/crypto.ts';
import type { ChunkStore } from './chunk-store.ts';
import { jsonRow, type LocalRows } from './local-rows.ts';
import { isPackName, isSealed, lengthBytes, type Pack } from './pack-set.ts';

/** Each run of a command begins a pack, so there can be many small ones. */
const smallPackBytes = 1 << 20;
const fewSmallPacks = 8;

/** Indexes the packs that the index lacks, after a crash or the loss of the index. A pack describes itself. */
export async function adoptUnknownPacks(
  chunks: ChunkStore,
  rows: LocalRows,
  bucket?: string,
): Promise<void> {
  const { packSet } = chunks;
  const store = await packSet.storeAt(bucket);
  for (const { name, size } of await store.list()) {
    const known = packSet.packs.get(name);
    // The crash came between its upload and its deletion here.
    if (known?.bucket !== undefined && bucket === undefined) await store.delete(name);
    if (known || !isPackName(name) || chunks.appender.isOpen(name)) continue;
    const bytes = (size > 0 && (await store.read(name, 0, size))) || new Uint8Array();
    const pack = { name, bytes: size, bucket };
    packSet.packs.set(name, pack);
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let position = 0; position + lengthBytes < bytes.length; ) {
      const length = lengthBytes + view.getUint32(position);
      if (length === lengthBytes || position + length > bytes.length) break;
      const chunk = packSet.chunkIn(bytes.subarray(position, position + length), name);
      if (chunk) await chunks.adopt(sha256(chunk), { pack: name, position, length });
      position += length;
    }
    await chunks.flush();
    await rows.write([jsonRow('pack', name, pack)]);
  }
}

/** Whether a pack is in the wrong bucket, or is unencrypted when new ones would be encrypted. */
export function isMisplaced({ packSet }: ChunkStore, { name, bucket }: Pack): boolean {
  return (packSet.seals && !isSealed(name)) || (bucket !== undefined && bucket !== packSet.bucket);
}

/** Rewrites the packs of which more than `waste` is dead. */
export async function repack(chunks: ChunkStore, waste: number): Promise<void> {
  const { packSet, appender } = chunks;
  appender.endPack();
  await chunks.flush();
  const closed = [...packSet.packs.values()].filter(({ name }) => !appender.isOpen(name));
  const liveBytes = new Map<string, number>();
  for await (const [, { pack, length }] of chunks.locations())
    liveBytes.set(pack, (liveBytes.get(pack) ?? 0) + length);
  const small = closed.filter(({ bytes }) => bytes < smallPackBytes);
  const due = closed.filter(
    (pack) =>
      (liveBytes.get(pack.name) ?? 0) <= (1 - waste) * pack.bytes ||
      isMisplaced(chunks, pack) ||
      (pack.bytes < smallPackBytes && small.length > fewSmallPacks),
  );
  const hashesIn = new Map(due.map(({ name }) => [name, [] as Hash[]]));
  if (due.length > 0)
    for await (const [hash, { pack }] of chunks.locations()) hashesIn.get(pack)?.push(hash);
  // The emptiest first, and one at a time, so that it needs little room.
  const liveIn = ({ name }: Pack): number => liveBytes.get(name) ?? 0;
  for (const pack of due.sort((a, b) => liveIn(a) - liveIn(b))) {
    for (const hash of hashesIn.get(pack.name) ?? []) {
      const chunk = await chunks.get(hash);
      if (chunk) await chunks.append(hash, chunk);
    }
    await chunks.flush();
    await packSet.delete(pack);
    await ship(chunks, { endsPack: false });
  }
}

/** Moves the finished packs to the bucket, if there is one. */
export async function ship(chunks: ChunkStore, { endsPack }: { endsPack: boolean }): Promise<void> {
  const { packSet, appender } = chunks;
  const { bucket } = packSet;
  if (bucket === undefined) return;
  if (endsPack) appender.endPack();
  await chunks.flush();
  for (const pack of [...packSet.packs.values()])
    if (pack.bucket === undefined && isSealed(pack.name) && !appender.isOpen(pack.name))
      await packSet.upload(pack, bucket);
}
