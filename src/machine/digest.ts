import { fromHex, toHex } from '../base/bytes.ts';
import { uintBytes, Writer } from '../base/codec.ts';
import { type Hash, hashBytes, rawSha256, sha256 } from '../base/crypto.ts';
import { type KeyRange, pagesOf, type RowSource } from '../base/range.ts';
import { Scratch } from '../base/scratch.ts';
import { type StateKey, tagBytes } from './keys.ts';

export interface DigestSummary {
  /** Of the user's keys and their values, as are the two counts. */
  readonly digest: Hash;
  readonly keys: number;
  readonly bytes: number;
}

export const emptyDigest: Hash = '0'.repeat(64);

const scratch = new Scratch();

/** With room for exactly `more` bytes after the row. What it gives lasts until the next call. */
function rowWriter(key: StateKey, value: Uint8Array, more: number): Writer {
  const keyBytes = key.length - tagBytes;
  const length = uintBytes(keyBytes) + keyBytes + uintBytes(value.length) + value.length;
  return new Writer(scratch.take(length + more)).byteString(key, tagBytes).bytes(value);
}

/** A hash chain over the rows of a range, in key order. */
export async function rangeDigest(source: RowSource, range: KeyRange): Promise<Hash> {
  let digest = emptyDigest;
  for await (const page of pagesOf(source, { ...range, reverse: false })) {
    for (const [key, value] of page)
      digest = sha256(rowWriter(key, value, hashBytes).hex(digest).finish());
  }
  return digest;
}

/**
 * The sum of the hashes of all rows, modulo 2^256. It depends on the data alone, not on how it came
 * about, and follows a change without a scan. It is a check against accidents, not against members.
 */
export class DataDigest {
  /** The sum in base 256, highest digit first. Carries wait until it is read. */
  readonly #digits = new Float64Array(hashBytes);
  #keys: number;
  #bytes: number;

  constructor({
    digest = emptyDigest,
    keys = 0,
    bytes = 0,
  }: { digest?: Hash; keys?: number; bytes?: number } = {}) {
    this.#bytes = bytes;
    this.#digits.set(fromHex(digest));
    this.#keys = keys;
  }

  get digest(): Hash {
    const digits = this.#digits;
    for (let carry = 0, i = hashBytes - 1; i >= 0; i--) {
      const digit = (digits[i] as number) + carry;
      carry = Math.floor(digit / 256);
      digits[i] = digit - 256 * carry;
    }
    return toHex(Uint8Array.from(digits));
  }

  get keys(): number {
    return this.#keys;
  }

  get bytes(): number {
    return this.#bytes;
  }

  replace(key: StateKey, before: Uint8Array | undefined, after: Uint8Array | undefined): void {
    if (before !== undefined) this.#count(key, before, -1);
    if (after !== undefined) this.#count(key, after, 1);
  }

  #count(key: StateKey, value: Uint8Array, sign: 1 | -1): void {
    const hash = rawSha256(rowWriter(key, value, 0).finish());
    const digits = this.#digits;
    for (let i = 0; i < hashBytes; i++)
      digits[i] = (digits[i] as number) + sign * hash.charCodeAt(i);
    this.#keys += sign;
    this.#bytes += sign * (key.length + value.length);
  }
}
