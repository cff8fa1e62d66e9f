import { uint } from 'compact-encoding';
import {
  allocate,
  type ByteString,
  decodeUtf8,
  encodeUtf8,
  isValidUtf8,
  toByteString,
  toHex,
  writeHex,
} from './bytes.ts';
import { ProtocolError } from './errors.ts';

export function uintBytes(value: number): number {
  if (value <= 0xffff) return value <= 0xfc ? 1 : 3;
  return value <= 0xffff_ffff ? 5 : 9;
}

interface Cursor {
  start: number;
  end: number;
  buffer: Uint8Array;
}

/** Writes compact-encoding's integers, byte strings and lists into a buffer that grows. */
export class Writer {
  readonly #cursor: Cursor;

  /** `room` is the number of bytes expected, or the memory to write them to. */
  constructor(room: number | Uint8Array = 128) {
    const buffer = typeof room === 'number' ? allocate(room) : room;
    this.#cursor = { start: 0, end: buffer.length, buffer };
  }

  uint(value: number): this {
    uint.encode(this.#reserve(uintBytes(value)), value);
    return this;
  }

  flag(value: boolean): this {
    return this.uint(value ? 1 : 0);
  }

  /** Bytes whose length the reader knows. */
  raw(bytes: Uint8Array): this {
    const cursor = this.#reserve(bytes.length);
    cursor.buffer.set(bytes, cursor.start);
    cursor.start += bytes.length;
    return this;
  }

  hex(text: string): this {
    const cursor = this.#reserve(text.length >> 1);
    cursor.start += writeHex(cursor.buffer, cursor.start, text);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    return this.uint(bytes.length).raw(bytes);
  }

  /** Leaves out the first `skipped` bytes. */
  byteString(text: ByteString, skipped = 0): this {
    const length = text.length - skipped;
    const cursor = this.uint(length).#reserve(length);
    const { buffer, start } = cursor;
    for (let i = 0; i < length; i++) buffer[start + i] = text.charCodeAt(skipped + i);
    cursor.start += length;
    return this;
  }

  text(text: string): this {
    return this.bytes(encodeUtf8(text));
  }

  list<T>(items: readonly T[], write: (item: T) => void): this {
    this.uint(items.length);
    for (const item of items) write(item);
    return this;
  }

  optional<T>(item: T | undefined, write: (item: T) => void): this {
    this.flag(item !== undefined);
    if (item !== undefined) write(item);
    return this;
  }

  finish(): Uint8Array {
    const { buffer, start } = this.#cursor;
    return start === buffer.length ? buffer : buffer.subarray(0, start);
  }

  #reserve(length: number): Cursor {
    const cursor = this.#cursor;
    if (cursor.start + length > cursor.end) {
      const grown = allocate(Math.max(cursor.end * 2, cursor.start + length));
      grown.set(this.finish());
      cursor.buffer = grown;
      cursor.end = grown.length;
    }
    return cursor;
  }
}

/**
 * Reads what a `Writer` wrote, trusting none of it: every length is checked against its limit and
 * against what is left before anything is allocated. Throws only `ProtocolError`.
 */
export class Reader {
  readonly #cursor: Cursor;
  readonly #subject: string;

  /** `subject` names the thing being read, for errors. */
  constructor(buffer: Uint8Array, subject: string, start = 0, end: number = buffer.length) {
    this.#cursor = { start, end, buffer };
    this.#subject = subject;
  }

  get isAtEnd(): boolean {
    return this.#cursor.start === this.#cursor.end;
  }

  fail(problem: string): never {
    throw new ProtocolError(`Malformed ${this.#subject}: ${problem}.`);
  }

  uint(max: number = Number.MAX_SAFE_INTEGER): number {
    let value: number;
    try {
      value = uint.decode(this.#cursor);
    } catch {
      this.fail('it ends early, or a number in it is out of range');
    }
    if (value > max) this.fail(`it gives ${value} where at most ${max} is allowed`);
    return value;
  }

  flag(): boolean {
    return this.uint(1) === 1;
  }

  /** A view into the input, not a copy. */
  raw(length: number): Uint8Array {
    const start = this.skip(length);
    return this.#cursor.buffer.subarray(start, start + length);
  }

  hex(length: number): string {
    const start = this.skip(length);
    return toHex(this.#cursor.buffer, start, start + length);
  }

  bytes(maxLength: number): Uint8Array {
    return this.raw(this.uint(maxLength));
  }

  byteString(maxLength: number): ByteString {
    const length = this.uint(maxLength);
    const start = this.skip(length);
    return toByteString(this.#cursor.buffer, start, start + length);
  }

  text(maxBytes: number): string {
    const bytes = this.bytes(maxBytes);
    if (!isValidUtf8(bytes)) this.fail('text in it is not UTF-8');
    return decodeUtf8(bytes);
  }

  list<T>(maxCount: number, read: (reader: Reader) => T): T[] {
    const count = this.uint(maxCount);
    if (count > this.#cursor.end - this.#cursor.start) this.fail('it ends early');
    // Sized exactly: an array grown by `push` reserves 17 places, and many of these are kept.
    const items = new Array<T>(count);
    for (let i = 0; i < count; i++) items[i] = read(this);
    return items;
  }

  optional<T>(read: () => T): T | undefined {
    return this.flag() ? read() : undefined;
  }

  /** Passes `result` through once the input is known to be used up. */
  end<T>(result: T): T {
    if (this.#cursor.start !== this.#cursor.end) this.fail('bytes follow its end');
    return result;
  }

  /** Returns where in the buffer the skipped bytes start. */
  skip(length: number): number {
    const cursor = this.#cursor;
    if (length > cursor.end - cursor.start) this.fail('it ends early');
    cursor.start += length;
    return cursor.start - length;
  }
}
