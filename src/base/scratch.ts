import { allocate, type ByteString } from './bytes.ts';

const reusedBytes = 1_024;

/** Memory for a call that is done with its input when it returns. Making an array costs more than filling a short one. */
export class Scratch {
  readonly #memory = allocate(reusedBytes);
  readonly #byLength = new Array<Uint8Array | undefined>(reusedBytes + 1).fill(undefined);

  /** The contents are arbitrary, and last until the next call. */
  take(length: number): Uint8Array {
    if (length > reusedBytes) return allocate(length);
    this.#byLength[length] ??= this.#memory.subarray(0, length);
    return this.#byLength[length];
  }

  hold(text: ByteString): Uint8Array {
    const bytes = this.take(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return bytes;
  }
}
