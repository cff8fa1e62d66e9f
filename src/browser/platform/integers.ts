// The one encoding of compact-encoding's that is used. The package cannot be packed in part.
interface Cursor {
  start: number;
  readonly end: number;
  readonly buffer: Uint8Array;
}

/** A first byte above this says that 2, 4 or 8 follow, lowest first. */
const maxInline = 0xfc;

export const uint = {
  encode(cursor: Cursor, value: number): void {
    if (!Number.isSafeInteger(value) || value < 0) throw new RangeError(`${value} is no count.`);
    const size = value <= maxInline ? 0 : value <= 0xffff ? 1 : value <= 0xffff_ffff ? 2 : 3;
    cursor.buffer[cursor.start++] = size === 0 ? value : maxInline + size;
    for (let at = 0; size > 0 && at < 1 << size; at++)
      cursor.buffer[cursor.start++] = Math.floor(value / 256 ** at) % 256;
  },
  decode(cursor: Cursor): number {
    const first = cursor.buffer[cursor.start++] ?? 0;
    const length = first <= maxInline ? 0 : 1 << (first - maxInline);
    let value = length === 0 ? first : 0;
    for (let at = 0; at < length; at++) value += (cursor.buffer[cursor.start++] ?? 0) * 256 ** at;
    if (cursor.start > cursor.end || !Number.isSafeInteger(value))
      throw new RangeError('No count.');
    return value;
  },
};
