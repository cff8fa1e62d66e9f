// A read from the database is a round trip. As there is one writer, what was lately read or written stays true.
import type { ByteString } from '../../base/bytes.ts';

const generationBytes = 16 << 20;
const rowOverheadBytes = 150;

/** Null is a row that is known to be absent. */
type Known = Uint8Array | null;

export class RowCache {
  #young = new Map<ByteString, Known>();
  #old = new Map<ByteString, Known>();
  #youngBytes = 0;

  get(key: ByteString): Known | undefined {
    const young = this.#young.get(key);
    if (young !== undefined) return young;
    const old = this.#old.get(key);
    if (old !== undefined) this.#hold(key, old);
    return old;
  }

  set(key: ByteString, value: Known): void {
    // Copy it, since a view of a larger buffer would keep all of that alive.
    this.#hold(key, value && Buffer.from(value));
  }

  clear(): void {
    [this.#young, this.#old, this.#youngBytes] = [new Map(), new Map(), 0];
  }

  #hold(key: ByteString, value: Known): void {
    this.#young.set(key, value);
    this.#youngBytes += key.length + (value?.length ?? 0) + rowOverheadBytes;
    if (this.#youngBytes >= generationBytes)
      [this.#young, this.#old, this.#youngBytes] = [new Map(), this.#young, 0];
  }
}
