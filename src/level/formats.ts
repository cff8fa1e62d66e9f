// Between Quorate's values and the three forms in which Level hands data to a store.
import { toJson, type Value } from '../index.ts';

export type Format = 'utf8' | 'buffer' | 'view';
export type Data = string | Buffer | Uint8Array;

/** Does not copy bytes. Level lets any view through, a `DataView` too. */
export function bytesOf(data: string | ArrayBufferView): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}

export function inFormat(bytes: Buffer, format: Format): Data {
  if (format === 'utf8') return bytes.toString();
  // A copy, so that `.buffer` shows neither a key's prefix nor Node's shared pool.
  return format === 'buffer' ? bytes : new Uint8Array(bytes);
}

/** Text stays text and bytes stay bytes, so the rest of Quorate can use them. */
export function toStored(data: Data): string | Uint8Array {
  return typeof data === 'string' ? data : bytesOf(data);
}

/** Any other value was written past the adapter, and reads as its JSON. */
export function fromStored(value: Value, format: Format): Data {
  if (value instanceof Uint8Array)
    return format === 'view' ? value : inFormat(bytesOf(value), format);
  const text = typeof value === 'string' ? value : JSON.stringify(toJson(value));
  return format === 'utf8' ? text : inFormat(bytesOf(text), format);
}
