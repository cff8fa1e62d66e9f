// Cuts bytes where their content says, as FastCDC does, so that an edit changes only the chunks that it touches.
// The sizes, the masks and the gear table are part of the format: the same bytes must give the same content id.
import { Hasher } from 'gearhash-jit';
import { concatBytes } from '../../base/bytes.ts';
import { type Hash, sha256 } from '../../base/crypto.ts';
import {
  type Branch,
  type ContentId,
  contentIdOf,
  encodeBranches,
  maxBranches,
  maxChunkBytes,
} from './content.ts';

const minChunkBytes = 48 << 10;
/** A cut is unlikely before this length, and likely after it. */
const usualChunkBytes = 112 << 10;
const topBits = (count: number): bigint => ((1n << BigInt(count)) - 1n) << BigInt(64 - count);
/** The hasher copies what it is given, so it is given a little at a time. */
const stepBytes = 16 << 10;
const minBranches = 64;

let hashers: readonly [Hasher, Hasher] | undefined;

function lengthOfFirstChunk(bytes: Uint8Array): number {
  const limit = Math.min(bytes.length, maxChunkBytes);
  if (limit <= minChunkBytes) return limit;
  hashers ??= [new Hasher(topBits(18)), new Hasher(topBits(14))];
  for (const hasher of hashers) hasher.resetHash();
  for (let at = minChunkBytes; at < limit; at += stepBytes) {
    const hasher = hashers[at < usualChunkBytes ? 0 : 1];
    const found = hasher.nextMatch(bytes.subarray(at, Math.min(limit, at + stepBytes)));
    if (found >= 0) return at + found;
  }
  return limit;
}

export type Pieces = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** The chunks share memory with the pieces, so the caller must not reuse those. */
async function* chunksIn(pieces: Pieces): AsyncGenerator<Uint8Array, void> {
  let held: Uint8Array[] = [];
  let heldBytes = 0;
  for await (let piece of pieces) {
    // Only as much is joined to what is left over as one chunk could take.
    while (heldBytes + piece.length >= maxChunkBytes) {
      const window =
        held.length === 0
          ? piece
          : concatBytes([...held, piece.subarray(0, maxChunkBytes - heldBytes)]);
      const length = lengthOfFirstChunk(window);
      yield window.subarray(0, length);
      held = length < heldBytes ? [window.subarray(length, heldBytes)] : [];
      piece = piece.subarray(Math.max(0, length - heldBytes));
      heldBytes = Math.max(0, heldBytes - length);
    }
    if (piece.length > 0) held.push(piece);
    heldBytes += piece.length;
  }
  for (
    let rest = held.length === 1 ? (held[0] as Uint8Array) : concatBytes(held);
    rest.length > 0;
  ) {
    const length = lengthOfFirstChunk(rest);
    yield rest.subarray(0, length);
    rest = rest.subarray(length);
  }
}

/** Hands every chunk to `keep`. Undefined if there are no bytes. */
export async function cutContent(
  pieces: Pieces,
  keep: (hash: Hash, bytes: Uint8Array) => Promise<void>,
): Promise<ContentId | undefined> {
  const levels: Branch[][] = [];
  const add = async (bytes: Uint8Array, depth: number, size: number): Promise<void> => {
    const hash = sha256(bytes);
    await keep(hash, bytes);
    const level = levels[depth] ?? [];
    levels[depth] = level;
    level.push({ hash, depth, size });
    // Lists end by their content too, or one new chunk would shift all that follow it.
    if (level.length === maxBranches || (level.length >= minBranches && hash < '02'))
      await close(depth);
  };
  const close = (depth: number): Promise<void> => {
    const branches = levels[depth]?.splice(0) ?? [];
    const size = branches.reduce((sum, branch) => sum + branch.size, 0);
    return add(encodeBranches(branches), depth + 1, size);
  };
  for await (const chunk of chunksIn(pieces)) await add(chunk, 0, chunk.length);
  for (const [depth, level] of levels.entries()) {
    if (depth === levels.length - 1 && level.length === 1) return contentIdOf(level[0] as Branch);
    if (level.length > 0) await close(depth);
  }
  return undefined;
}
