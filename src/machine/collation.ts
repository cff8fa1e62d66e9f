// Field values as bytes that sort as the values do. Each ends itself, so several can follow one another.
import { type ByteString, encodeUtf8, fromHex, isAscii, toByteString } from '../base/bytes.ts';

/** What an index can hold. Kinds sort in this order, and never compare as equal. */
export type Scalar = boolean | number | bigint | Date | string | Uint8Array;

const tags = { boolean: 'a', number: 'b', bigint: 'c', date: 'd', text: 'e', bytes: 'f' };
const end = '\x00\x00';
const float = new DataView(new ArrayBuffer(8));

/** Undefined for anything that is not a `Scalar`. */
export function collate(value: unknown): ByteString | undefined {
  if (typeof value === 'string' || value instanceof Uint8Array) return collateStart(value) + end;
  if (typeof value === 'boolean') return tags.boolean + (value ? '1' : '0');
  if (typeof value === 'bigint') return tags.bigint + orderedBigInt(value);
  const number = value instanceof Date ? value.getTime() : value;
  if (typeof number !== 'number' || Number.isNaN(number)) return undefined;
  return (value instanceof Date ? tags.date : tags.number) + orderedFloat(number);
}

/** What every text, or run of bytes, starts with that starts with this one. */
export function collateStart(value: string | Uint8Array): ByteString {
  const bytes =
    typeof value === 'string' && isAscii(value)
      ? value
      : toByteString(typeof value === 'string' ? encodeUtf8(value) : value);
  return (
    (typeof value === 'string' ? tags.text : tags.bytes) + bytes.replaceAll('\x00', '\x00\xff')
  );
}

function inverted(bytes: ByteString): ByteString {
  return Array.from(bytes, (byte) => String.fromCharCode(255 - byte.charCodeAt(0))).join('');
}

function orderedFloat(value: number): ByteString {
  // Adding 0 turns -0 into 0.
  float.setFloat64(0, Math.abs(value) + 0);
  float.setUint8(0, float.getUint8(0) | 0x80);
  const bytes = toByteString(new Uint8Array(float.buffer));
  return value < 0 ? inverted(bytes) : bytes;
}

function orderedBigInt(value: bigint): ByteString {
  const digits = (value < 0n ? -value : value).toString(16);
  const magnitude = toByteString(fromHex(digits.length % 2 ? `0${digits}` : digits));
  const length = String.fromCharCode(0x80 | (magnitude.length >> 8), magnitude.length & 255);
  return value < 0n ? inverted(length + magnitude) : length + magnitude;
}
