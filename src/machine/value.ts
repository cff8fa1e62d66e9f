import { concatBytes, decodeUtf8, encodeUtf8, equalBytes } from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { readJson } from '../base/json.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { describeInput, excerpt } from '../base/words.ts';
import { fromJson, type Json, toJson, type Value } from './tagged-json.ts';

export type { Value };

// The first byte of a stored value.
const plainJson = 0;
const taggedJson = 1;
const rawBytes = 2;

const bigIntBound = 1n << BigInt(limits.maxBigIntBits);

export function isStorableBigInt(value: bigint): boolean {
  return value < bigIntBound && value > -bigIntBound;
}

/** Checks a value and encodes it. `subject` names it in errors. Fields keep their order. */
export function encodeValue(value: unknown, subject = 'The value'): Uint8Array {
  if (value === undefined)
    throw new InvalidInputError(`${subject} is missing. Give one; null will do.`);
  const inspection = new Inspection(subject);
  inspection.visit(value);
  if (value instanceof Uint8Array) return concatBytes([Uint8Array.of(rawBytes), value]);
  const text = JSON.stringify(inspection.needsTags ? toJson(value as Value) : value);
  const bytes = encodeUtf8(
    String.fromCharCode(inspection.needsTags ? taggedJson : plainJson) + text,
  );
  if (bytes.length - 1 > limits.maxValueBytes) throw tooLarge(subject);
  return bytes;
}

/** Returns a fresh copy, which the caller may change. */
export function decodeValue(bytes: Uint8Array): Value {
  if (bytes[0] === rawBytes) return new Uint8Array(bytes.subarray(1));
  const json: Json = readJson(decodeUtf8(bytes, 1));
  return bytes[0] === taggedJson ? fromJson(json) : json;
}

/** Whether a peer's bytes hold a value that could have been stored here. */
export function isEncodedValue(bytes: Uint8Array): boolean {
  if (bytes[0] !== plainJson && bytes[0] !== taggedJson) return bytes[0] === rawBytes;
  try {
    // JSON can spell more: infinite numbers, and nesting that would overflow the stack later.
    const value = decodeValue(bytes);
    if (typeof value !== 'string') new Inspection('The value').visit(value);
    return true;
  } catch {
    return false;
  }
}

/** Equality as users mean it: the order of an object's fields does not count. */
export function equalValues(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  return equalBytes(a, b) || equalJson(toJson(decodeValue(a)), toJson(decodeValue(b)));
}

function equalJson(a: Json | undefined, b: Json | undefined): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return a === b;
  if (Array.isArray(a) !== Array.isArray(b)) return false;
  const others = new Map(Object.entries(b));
  const fields = Object.entries(a);
  return (
    fields.length === others.size &&
    fields.every(([field, item]) => equalJson(item, others.get(field)))
  );
}

export const isRawBytes = (stored: Uint8Array): boolean => stored[0] === rawBytes;

function tooLarge(subject: string): LimitError {
  return new LimitError(
    `${subject} is larger than ${formatBytes(limits.maxValueBytes)}. Split it over several keys.`,
  );
}

/** Walks a value before it is encoded, and stops as soon as it is too large or too deep. */
class Inspection {
  needsTags = false;
  readonly #subject: string;
  readonly #path: (string | number)[] = [];
  /** A lower bound on the encoded size. */
  #bytes = 0;

  constructor(subject: string) {
    this.#subject = subject;
  }

  visit(value: unknown): void {
    if (typeof value === 'string') this.#count(value.length + 2);
    else if (typeof value === 'boolean' || value === null || Number.isFinite(value)) this.#count(1);
    else if (typeof value === 'bigint') this.#visitBigInt(value);
    else if (value instanceof Uint8Array) this.#countTagged(value.length);
    else if (value instanceof Date && !Number.isNaN(value.getTime())) this.#countTagged(24);
    else if (hasToJson(value)) this.#refuse(value);
    else if (Array.isArray(value)) this.#visitArray(value);
    else if (isPlainObject(value)) this.#visitObject(value);
    else this.#refuse(value);
  }

  #visitBigInt(value: bigint): void {
    if (!isStorableBigInt(value)) {
      throw new LimitError(
        `${this.#subject} holds an integer of over ${limits.maxBigIntBits} bits. Store it as bytes.`,
      );
    }
    this.#countTagged(value.toString(16).length);
  }

  #visitArray(items: unknown[]): void {
    this.#enter();
    for (let index = 0; index < items.length; index++) this.#visitAt(index, items[index]);
  }

  #visitObject(object: Record<string, unknown>): void {
    this.#enter();
    for (const field of Object.keys(object)) {
      // As in JSON, a field that is undefined is left out.
      if (object[field] === undefined) continue;
      this.#count(field.length + 3);
      this.#visitAt(field, object[field]);
    }
  }

  #visitAt(step: string | number, value: unknown): void {
    this.#path.push(step);
    this.visit(value);
    this.#path.pop();
  }

  #enter(): void {
    this.#count(2);
    if (this.#path.length < limits.maxNesting) return;
    throw new LimitError(
      `${this.#subject} is nested more than ${limits.maxNesting} levels deep, or contains itself. Flatten it.`,
    );
  }

  #countTagged(bytes: number): void {
    this.needsTags = true;
    this.#count(bytes);
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > limits.maxValueBytes) throw tooLarge(this.#subject);
  }

  #refuse(value: unknown): never {
    const place = this.#path.length > 0 ? ` at ${excerpt(this.#path.join('.'))}` : '';
    const kind =
      isPlainObject(value) || Array.isArray(value) ? 'a toJSON method' : describeInput(value);
    const what = value instanceof Date ? 'an invalid date' : kind;
    throw new InvalidInputError(
      `${this.#subject} cannot be stored: it has ${what}${place}. Use JSON, Uint8Array, Date or bigint.`,
    );
  }
}

/** `JSON.stringify` would store whatever that returns, unchecked. */
function hasToJson(value: unknown): boolean {
  return typeof (value as { toJSON?: unknown } | undefined)?.toJSON === 'function';
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  // Not compared with Object.prototype, so that objects from another realm pass.
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
