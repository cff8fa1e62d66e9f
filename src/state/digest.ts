import { Writer } from '../base/codec.ts';
import { type Hash, sha256 } from '../base/crypto.ts';
import { type KeyRange, pagesOf, type RowSource } from '../base/range.ts';
import { keyBytesOf, type StateKey } from './keys.ts';

export const emptyDigest: Hash = '0'.repeat(64);

function rowWriter(key: StateKey, value: Uint8Array): Writer {
  return new Writer(key.length + value.length + 64).byteString(keyBytesOf(key)).bytes(value);
}

/** A hash chain over the rows of a range, in key order. */
export async function rangeDigest(source: RowSource, range: KeyRange): Promise<Hash> {
  let digest = emptyDigest;
  for await (const page of pagesOf(source, { ...range, reverse: false })) {
    for (const [key, value] of page) digest = sha256(rowWriter(key, value).hex(digest).finish());
  }
  return digest;
}

/**
 * The sum of the hashes of all rows, modulo 2^256. It depends on the data alone, not on how it came
 * about, and follows a change without a scan. It is a check against accidents, not against members.
 */
export class DataDigest {
  #sum: bigint;
  #keys: number;
  #bytes: number;

  constructor({
    digest = emptyDigest,
    keys = 0,
    bytes = 0,
  }: { digest?: Hash; keys?: number; bytes?: number } = {}) {
    this.#bytes = bytes;
    this.#sum = BigInt(`0x${digest}`);
    this.#keys = keys;
  }

  get digest(): Hash {
    return BigInt.asUintN(256, this.#sum).toString(16).padStart(64, '0');
  }

  get keys(): number {
    return this.#keys;
  }

  get bytes(): number {
    return this.#bytes;
  }

  replace(key: StateKey, before: Uint8Array | undefined, after: Uint8Array | undefined): void {
    if (before !== undefined) {
      this.#sum -= rowHash(key, before);
      this.#keys--;
      this.#bytes -= key.length + before.length;
    }
    if (after !== undefined) {
      this.#sum += rowHash(key, after);
      this.#keys++;
      this.#bytes += key.length + after.length;
    }
  }
}

function rowHash(key: StateKey, value: Uint8Array): bigint {
  return BigInt(`0x${sha256(rowWriter(key, value).finish())}`);
}
