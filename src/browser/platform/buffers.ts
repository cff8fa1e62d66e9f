// What noise-handshake and noise-curve-ed call of b4a. The package cannot be packed in part.
import { concatBytes, encodeUtf8, fromHex } from './bytes.ts';

export const alloc = (length: number): Uint8Array => new Uint8Array(length);
export const isBuffer = (value: unknown): boolean => value instanceof Uint8Array;

export function from(value: string | ArrayLike<number>, encoding?: 'hex'): Uint8Array {
  if (typeof value !== 'string') return Uint8Array.from(value);
  return encoding === 'hex' ? fromHex(value) : encodeUtf8(value);
}

export { alloc as allocUnsafeSlow, concatBytes as concat };
