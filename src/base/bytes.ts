import { Buffer, isUtf8 } from 'node:buffer';

export { compareStrings, isAscii, isWellFormed } from './text.ts';

/**
 * Bytes held as a string, one character (0–255) each. Unlike a `Uint8Array` it can key a `Map`,
 * and `<` puts it in byte order.
 */
export type ByteString = string;

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes)
    ? bytes
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function toByteString(bytes: Uint8Array, start?: number, end?: number): ByteString {
  return asBuffer(bytes).toString('latin1', start, end);
}

export function fromByteString(text: ByteString): Uint8Array {
  return Buffer.from(text, 'latin1');
}

export function toHex(bytes: Uint8Array, start?: number, end?: number): string {
  return asBuffer(bytes).toString('hex', start, end);
}

export function fromHex(text: string): Uint8Array {
  return Buffer.from(text, 'hex');
}

/** Returns how many bytes it wrote. */
export function writeHex(target: Uint8Array, start: number, text: string): number {
  return asBuffer(target).write(text, start, 'hex');
}

export function toBase64(bytes: Uint8Array, alphabet: 'base64' | 'base64url' = 'base64'): string {
  return asBuffer(bytes).toString(alphabet);
}

/** Takes either alphabet, and skips what belongs to neither: encode again to check the input. */
export function fromBase64(text: string): Uint8Array {
  return Buffer.from(text, 'base64');
}

export function encodeUtf8(text: string): Uint8Array {
  return Buffer.from(text, 'utf8');
}

export function decodeUtf8(bytes: Uint8Array, start = 0): string {
  return asBuffer(bytes).toString('utf8', start);
}

export function utf8Length(text: string): number {
  return Buffer.byteLength(text, 'utf8');
}

export function isValidUtf8(bytes: Uint8Array): boolean {
  return isUtf8(bytes);
}

/** The contents are arbitrary: overwrite every byte that is used. */
export function allocate(length: number): Uint8Array {
  return Buffer.allocUnsafe(length);
}

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  return Buffer.concat(parts);
}

export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}
