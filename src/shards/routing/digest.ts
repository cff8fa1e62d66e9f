// A Bloom filter of the nodes that a server hosts. Every size is a power of two, so a name is
// hashed once and then tested against many digests of different sizes.
import { BloomFilter } from 'bloomfilter';
import type { ByteString } from '../../base/bytes.ts';
import { isCount, isRecord } from '../../base/shapes.ts';

export interface Digest {
  readonly bits: Uint8Array;
  /** The length of the longest name in it. */
  readonly longest: number;
}

/** One hop makes hundreds of tests, so each must be wrong less than once in 10,000 times. */
const bitsPerName = 24;
const minBytes = 8;
const maxBytes = 4_096;
const hasher = new BloomFilter(8 * maxBytes, 8);

/** The result is valid only until the next call, which reuses the array. */
export function hashName(name: ByteString): Uint16Array {
  return hasher.locations(name);
}

/** Of more names than fit, the shortest go in: more lookups pass through them. */
export function digestOf(names: readonly ByteString[]): Digest {
  const kept = names
    .toSorted((a, b) => a.length - b.length)
    .slice(0, Math.floor((8 * maxBytes) / bitsPerName));
  const neededBytes = Math.max(minBytes, (kept.length * bitsPerName) / 8);
  const bits = new Uint8Array(2 ** Math.ceil(Math.log2(neededBytes)));
  for (const name of kept)
    for (const location of hashName(name)) {
      const index = (location >>> 3) & (bits.length - 1);
      bits[index] = (bits[index] ?? 0) | (1 << (location & 7));
    }
  return { bits, longest: kept.at(-1)?.length ?? 0 };
}

export function mayHold({ bits }: Digest, hashes: Uint16Array): boolean {
  for (let i = 0; i < hashes.length; i++) {
    const location = hashes[i] ?? 0;
    if (((bits[(location >>> 3) & (bits.length - 1)] ?? 0) & (1 << (location & 7))) === 0)
      return false;
  }
  return true;
}

export function isDigest(value: unknown): value is Digest {
  if (!isRecord(value) || !isCount(value.longest) || !(value.bits instanceof Uint8Array))
    return false;
  const { length } = value.bits;
  return length >= minBytes && length <= maxBytes && (length & (length - 1)) === 0;
}
