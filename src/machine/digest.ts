import { fromHex, toHex } from '../base/bytes.ts';
import { uintBytes, Writer } from '../base/codec.ts';
import { type Hash, hashBytes, rawSha256, sha256 } from '../base/crypto.ts';
import { inRange, type KeyRange, pagesOf, prefixRange, type RowSource } from '../base/range.ts';
import { Scratch } from '../base/scratch.ts';
import { allData, allState, isDataKey, type StateKey, tagBytes } from './keys.ts';

export interface DigestSummary {
  /** Of the user's keys and their values, as are the two counts. */
  readonly digest: Hash;
  readonly keys: number;
  readonly bytes: number;
  /** From edition 2: of every other replicated row. */
  readonly rowsDigest: Hash;
  /** From edition 2: a chain over the outcomes of all writes since. */
  readonly outcomesDigest: Hash;
}

export const emptyDigest: Hash = '0'.repeat(64);

export const emptyDigests: DigestSummary = {
  digest: emptyDigest,
  keys: 0,
  bytes: 0,
  rowsDigest: emptyDigest,
  outcomesDigest: emptyDigest,
};

const scratch = new Scratch();

/** With room for exactly `more` bytes after the row. What it gives lasts until the next call. */
function rowWriter(key: StateKey, value: Uint8Array, more: number): Writer {
  const skipped = isDataKey(key) ? tagBytes : 0;
  const keyBytes = key.length - skipped;
  const length = uintBytes(keyBytes) + keyBytes + uintBytes(value.length) + value.length;
  return new Writer(scratch.take(length + more)).byteString(key, skipped).bytes(value);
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
class RowSum {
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

/** Follows the replicated rows, and the outcomes, as far as an edition's digest covers them. */
export class StateDigest {
  readonly #data: RowSum;
  #others: RowSum | undefined;
  #outcomes: Hash;

  /** Start from nothing, and `replace` every row, to check the rows against a stored summary. */
  constructor(edition: number, summary: DigestSummary = emptyDigests) {
    this.#data = new RowSum(summary);
    this.#others = edition > 1 ? new RowSum({ digest: summary.rowsDigest }) : undefined;
    this.#outcomes = summary.outcomesDigest;
  }

  get summary(): DigestSummary {
    const { digest, keys, bytes } = this.#data;
    const rowsDigest = this.#others?.digest ?? emptyDigest;
    return { digest, keys, bytes, rowsDigest, outcomesDigest: this.#outcomes };
  }

  get dataBytes(): number {
    return this.#data.bytes;
  }

  covers(key: StateKey): boolean {
    return isDataKey(key) || (this.#others !== undefined && inRange(key, allState));
  }

  /** A row that it does not cover is passed over. */
  replace(key: StateKey, before: Uint8Array | undefined, after: Uint8Array | undefined): void {
    if (this.covers(key)) (isDataKey(key) ? this.#data : this.#others)?.replace(key, before, after);
  }

  noteOutcomes(encoded: Uint8Array): void {
    // Mutant outcomes-not-in-digest: test false
    if (this.#others)
      this.#outcomes = sha256(new Writer().hex(this.#outcomes).raw(encoded).finish());
  }

  /** Takes in the rows that edition 1 leaves out. It reads them all, so it is done once. */
  async widen(rows: RowSource): Promise<void> {
    if (this.#others) return;
    this.#others = new RowSum();
    const { gte, lt } = prefixRange(allData.gte);
    for (const range of [
      { ...allState, lt: gte },
      { ...allState, gte: lt },
    ])
      for await (const page of pagesOf(rows, { ...range, reverse: false }))
        for (const [key, value] of page) this.#others.replace(key, undefined, value);
  }

  /** Whether the rows that it has seen are those of the summary. */
  matches({ digest, rowsDigest, edition }: DigestSummary & { edition: number }): boolean {
    return digest === this.#data.digest && (edition === 1 || rowsDigest === this.#others?.digest);
  }

  /** What two replicas compare. At edition 1 it is of the data alone. */
  combined(members: () => Hash): Hash {
    if (this.#others === undefined) return this.#data.digest;
    // Mutant rows-not-in-digest: value $.toSpliced(1, 1)
    const parts = [this.#data.digest, this.#others.digest, this.#outcomes, members()];
    return sha256(fromHex(parts.join('')));
  }
}
