// A content is a tree of chunks. Its leaves are the bytes; each chunk above them lists hashes and sizes.
import { Reader, Writer } from '../../base/codec.ts';
import { type Hash, hashBytes } from '../../base/crypto.ts';
import { fileLimits } from '../limits.ts';

/** `HASH.DEPTH.SIZE` of the root. An empty file has none. */
export type ContentId = string;

export interface Branch {
  readonly hash: Hash;
  /** 0 for a leaf. */
  readonly depth: number;
  /** The number of the file's bytes beneath this chunk. */
  readonly size: number;
}

export const maxChunkBytes: number = 384 << 10;
export const maxBranches = 1_024;

export const contentIdOf = ({ hash, depth, size }: Branch): ContentId => `${hash}.${depth}.${size}`;

export function isContentId(text: unknown): text is ContentId {
  if (typeof text !== 'string' || !/^[0-9a-f]{64}\.\d\.[1-9]\d{0,13}$/.test(text)) return false;
  const { depth, size } = rootOf(text);
  return size <= (depth === 0 ? maxChunkBytes : fileLimits.maxFileBytes);
}

export function rootOf(content: ContentId): Branch {
  return { hash: content.slice(0, 64), depth: Number(content[65]), size: sizeOf(content) };
}

export const sizeOf = (content: ContentId | undefined): number => Number(content?.slice(67) ?? 0);

export function encodeBranches(branches: readonly Branch[]): Uint8Array {
  const writer = new Writer(branches.length * 40);
  return writer.list(branches, ({ hash, size }) => writer.hex(hash).uint(size)).finish();
}

/** Throws `ProtocolError` unless they add up to their parent. */
export function decodeBranches(bytes: Uint8Array, parent: Branch): Branch[] {
  const reader = new Reader(bytes, 'list of chunks');
  const depth = parent.depth - 1;
  const branches = reader.list(maxBranches, () => ({
    depth,
    hash: reader.hex(hashBytes),
    size: reader.uint(depth === 0 ? maxChunkBytes : parent.size) || reader.fail('one is empty'),
  }));
  const size = branches.reduce((sum, branch) => sum + branch.size, 0);
  return size === parent.size ? reader.end(branches) : reader.fail('their sizes do not add up');
}

/** Yields the chunks that cover the bytes from `start` to `end`, parents first. It skips the children of any that `get` lacks. */
export async function* walk(
  branch: Branch,
  get: (branch: Branch) => Promise<Uint8Array | undefined>,
  { start = 0, end = branch.size, at = 0 }: { start?: number; end?: number; at?: number } = {},
): AsyncGenerator<Branch & { at: number }, void> {
  yield { ...branch, at };
  const bytes = branch.depth > 0 ? await get(branch) : undefined;
  let place = at;
  for (const child of bytes ? decodeBranches(bytes, branch) : []) {
    if (place < end && place + child.size > start) {
      if (child.depth === 0) yield { ...child, at: place };
      else yield* walk(child, get, { start, end, at: place });
    }
    place += child.size;
  }
}
