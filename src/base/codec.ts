import { uint } from 'compact-encoding';
import {
  allocate,
  type ByteString,
  decodeUtf8,
  encodeUtf8,
  fromHex,
  isValidUtf8,
  toByteString,
  toHex,
} from './bytes.ts';
import { ProtocolError } from './errors.ts';

const maxUintBytes = 9;

interface Cursor {
  start: number;
  end: number;
  buffer: Uint8Array;
}

/** Writes compact-encoding's integers, byte strings and lists into a buffer that grows. */
export class Writer {
  readonly #cursor: Cursor;

  constructor(expectedBytes = 128) {
    this.#cursor = { start: 0, end: expectedBytes, buffer: allocate(expectedBytes) };
  }

  uint(value: number): this {
    uint.encode(this.#reserve(maxUintBytes), value);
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
    return this.raw(fromHex(text));
  }

  bytes(bytes: Uint8Array): this {
    return this.uint(bytes.length).raw(bytes);
  }

  byteString(text: ByteString): this {
    const cursor = this.uint(text.length).#reserve(text.length);
    for (let i = 0; i < text.length; i++) cursor.buffer[cursor.start++] = text.charCodeAt(i);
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
    return this.#cursor.buffer.subarray(0, this.#cursor.start);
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
  constructor(buffer: Uint8Array, subject: string) {
    this.#cursor = { start: 0, end: buffer.length, buffer };
    this.#subject = subject;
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
    const cursor = this.#cursor;
    if (length > cursor.end - cursor.start) this.fail('it ends early');
    cursor.start += length;
    return cursor.buffer.subarray(cursor.start - length, cursor.start);
  }

  hex(length: number): string {
    return toHex(this.raw(length));
  }

  bytes(maxLength: number): Uint8Array {
    return this.raw(this.uint(maxLength));
  }

  byteString(maxLength: number): ByteString {
    return toByteString(this.bytes(maxLength));
  }

  text(maxBytes: number): string {
    const bytes = this.bytes(maxBytes);
    if (!isValidUtf8(bytes)) this.fail('text in it is not UTF-8');
    return decodeUtf8(bytes);
  }

  list<T>(maxCount: number, read: () => T): T[] {
    const count = this.uint(maxCount);
    if (count > this.#cursor.end - this.#cursor.start) this.fail('it ends early');
    // Sized exactly: an array grown by `push` reserves 17 places, and many of these are kept.
    const items = new Array<T>(count);
    for (let i = 0; i < count; i++) items[i] = read();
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
}
