import { deflateRawSync, inflateRawSync } from 'node:zlib';

/** DEFLATE, at its fastest. */
export function compress(bytes: Uint8Array): Uint8Array {
  return deflateRawSync(bytes, { level: 1, chunkSize: 64 << 10 });
}

/** Undefined if the input is malformed, or would give more than `maxBytes`. */
export function decompress(bytes: Uint8Array, maxBytes: number): Uint8Array | undefined {
  try {
    return inflateRawSync(bytes, { maxOutputLength: maxBytes, chunkSize: 64 << 10 });
  } catch {
    return undefined;
  }
}
