// JSON has no bytes, dates or big integers, so each is written as an object with one `$` field.
// A tag counts only in its exact form. Both round trips are therefore lossless: any value survives
// `fromJson(toJson(value))`, and any JSON survives `toJson(fromJson(json))`.
import { fromBase64, toBase64 } from '../base/bytes.ts';
import { LimitError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';

/** What can be stored: JSON, plus bytes, dates and big integers at any depth. */
export type Value =
  | null
  | boolean
  | number
  | string
  | bigint
  | Date
  | Uint8Array
  | Value[]
  | { [field: string]: Value };

export type Json = null | boolean | number | string | Json[] | { [field: string]: Json };

type Tagged = bigint | Date | Uint8Array;

// Every level of a value may gain a `$literal` wrapper.
const maxWrappers = 2 * limits.maxNesting;
const bigIntPattern = /^(0|-?[1-9]\d{0,9999})$/;

/**
 * A value as JSON: `{"$bytes": base64}`, `{"$date": ISO 8601}`, `{"$bigint": digits}`. An ordinary
 * object that would be mistaken for one of these is wrapped in `{"$literal": …}`.
 */
export function toJson(value: Value): Json {
  if (typeof value === 'bigint') return { $bigint: value.toString() };
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Uint8Array) return { $bytes: toBase64(value) };
  if (value instanceof Date) return { $date: value.toISOString() };
  if (Array.isArray(value)) return value.map(toJson);
  const object = mapFields(value, toJson);
  return looksTagged(object) ? { $literal: object } : object;
}

/** The inverse of `toJson`. */
export function fromJson(json: Json): Value {
  return revive(json, 0);
}

function revive(json: Json, depth: number): Value {
  if (typeof json !== 'object' || json === null) return json;
  if (depth > limits.maxNesting) {
    throw new LimitError(
      `The value is nested more than ${limits.maxNesting} levels deep. Flatten it.`,
    );
  }
  if (Array.isArray(json)) return json.map((item) => revive(item, depth + 1));
  const tagged = readTag(json);
  if (tagged !== undefined) return tagged;
  const object = looksTagged(json) ? (json.$literal as typeof json) : json;
  return mapFields(object, (item) => revive(item, depth + 1));
}

/** Whether this is a tag, inside any number of `$literal` wrappers. */
function looksTagged(value: unknown): boolean {
  let inner = value;
  for (let depth = 0; depth <= maxWrappers; depth++) {
    const field = soleField(inner);
    if (field?.[0] !== '$literal') return readTag(inner) !== undefined;
    inner = field[1];
  }
  return false;
}

function readTag(value: unknown): Tagged | undefined {
  const [tag, text] = soleField(value) ?? [];
  if (typeof text !== 'string') return undefined;
  if (tag === '$bigint') return bigIntPattern.test(text) ? BigInt(text) : undefined;
  if (tag === '$date') return new Date(text).toJSON() === text ? new Date(text) : undefined;
  if (tag !== '$bytes') return undefined;
  const bytes = fromBase64(text);
  return toBase64(bytes) === text ? new Uint8Array(bytes) : undefined;
}

function soleField(value: unknown): [string, unknown] | undefined {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return undefined;
  const fields = definedFields(value as Record<string, unknown>);
  return fields.length === 1 ? fields[0] : undefined;
}

function definedFields<T>(object: Record<string, T>): [string, T][] {
  return Object.entries(object).filter(([, item]) => item !== undefined);
}

// `fromEntries` defines each field, so `__proto__` stays an ordinary one.
function mapFields<T, U>(object: Record<string, T>, map: (item: T) => U): Record<string, U> {
  return Object.fromEntries(definedFields(object).map(([field, item]) => [field, map(item)]));
}
