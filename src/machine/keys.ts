import {
  type ByteString,
  concatBytes,
  decodeUtf8,
  encodeUtf8,
  fromByteString,
  isAscii,
  isValidUtf8,
  isWellFormed,
  toByteString,
  toHex,
} from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { type KeyRange, keyAfter, ordinal, prefixRange } from '../base/range.ts';
import { describeInput, excerpt, quoted } from '../base/words.ts';

/** Text is stored as UTF-8, so `'a'` and `Uint8Array.of(97)` are the same key. */
export type Key = string | Uint8Array;

/**
 * A key of the replicated state. Its first byte says what it is, so that users' keys and the
 * database's own go through the same views without meeting.
 */
export type StateKey = ByteString;

const dataTag = 'd';
const retryTag = 'i';

export const catalogKey: StateKey = 's';

const reservedBytes = 20;
/** No key sorts after these but their like, so a range that does not begin among them simply ends here. */
const reservedStart: StateKey = dataTag + '\xff'.repeat(reservedBytes);
/** Every replicated row: those whose first byte is a small letter. */
export const allState: KeyRange = { gte: 'a', lt: '{' };

export const allData: KeyRange = { gte: dataTag, lt: reservedStart };

export function dataKey(keyBytes: ByteString): StateKey {
  return dataTag + keyBytes;
}

export function isDataKey(key: StateKey): boolean {
  return key[0] === dataTag;
}

/** How many bytes of a state key come before the user's. */
export const tagBytes = 1;

/** The user's bytes of a data key. */
export function keyBytesOf(key: StateKey): ByteString {
  return key.slice(tagBytes);
}

/** Where the outcome of the first transaction with this id is kept. */
export function retryKey(id: string): StateKey {
  return retryTag + toByteString(encodeUtf8(id));
}

export function isRetryKey(key: StateKey): boolean {
  return key[0] === retryTag;
}

const idQueueTag = 'j';

/** The queue of retry ids, from which the oldest is forgotten. */
export const idQueueKey = (number: number): StateKey => idQueueTag + ordinal(number);

/** The first bytes of the rows that belong to no feature. */
export const coreRows: string = dataTag + retryTag + idQueueTag + catalogKey;

/** Checks a key from a user. `subject` names it in errors. */
export function parseKey(key: unknown, subject = 'The key'): StateKey {
  const parsed = parseKeyPart(key, subject, limits.maxKeyBytes);
  if (parsed === dataTag)
    throw new InvalidInputError(`${subject} is empty. Give at least one byte.`);
  return parsed;
}

/** Checks a prefix from a user, which unlike a key may be empty. */
export function parsePrefix(prefix: unknown, subject: string): StateKey {
  return parseKeyPart(prefix, subject, limits.maxKeyBytes);
}

function parseKeyPart(key: unknown, subject: string, maxBytes: number): StateKey {
  if (typeof key !== 'string' && !(key instanceof Uint8Array)) {
    throw new InvalidInputError(`${subject} must be text or bytes, not ${describeInput(key)}.`);
  }
  // Text has no more characters than bytes, so most oversized keys are refused unconverted.
  const bytes = key.length > maxBytes ? undefined : bytesOf(key, subject);
  if (bytes === undefined || bytes.length > maxBytes) {
    throw new LimitError(
      `${subject} is longer than ${formatBytes(limits.maxKeyBytes)}. Shorten it, or use its hash.`,
    );
  }
  return dataKey(bytes);
}

function bytesOf(key: Key, subject: string): ByteString {
  if (typeof key !== 'string') return toByteString(key);
  if (isAscii(key)) return key;
  if (isWellFormed(key)) return toByteString(encodeUtf8(key));
  throw new InvalidInputError(
    `${subject} has half of a surrogate pair, which UTF-8 cannot hold. Pass it as bytes.`,
  );
}

/** One byte over a key, because the bound just past the longest key is that much longer. */
export const maxBoundBytes: number = limits.maxKeyBytes + 1;

/** A key for an application that is built on a space. Lists, watches and exports leave it out, unless their range begins with such a key. */
export function reservedKey(text: string): Uint8Array {
  return concatBytes([new Uint8Array(reservedBytes).fill(0xff), encodeUtf8(text)]);
}

/** True of a prefix only if every key under it is reserved. */
export function isReserved(key: StateKey): boolean {
  return key.startsWith(reservedStart);
}

export function reservedText(key: Uint8Array): string {
  return decodeUtf8(key, reservedBytes);
}

/** The data keys that meet all of the given bounds. */
export function parseRange(
  bounds: { prefix?: unknown; gt?: unknown; gte?: unknown; lt?: unknown; lte?: unknown },
  subject = 'The range',
): KeyRange {
  const bound = (name: keyof typeof bounds, maxBytes: number): StateKey | undefined =>
    bounds[name] === undefined
      ? undefined
      : parseKeyPart(bounds[name], `${subject}'s "${name}"`, maxBytes);
  let { gte, lt } = prefixRange(bound('prefix', limits.maxKeyBytes) ?? dataTag);
  const above = bound('gt', limits.maxKeyBytes);
  const upTo = bound('lte', limits.maxKeyBytes);
  for (const low of [bound('gte', maxBoundBytes), above && keyAfter(above)]) {
    if (low !== undefined && low > gte) gte = low;
  }
  for (const high of [bound('lt', maxBoundBytes), upTo && keyAfter(upTo)]) {
    if (high !== undefined && high < lt) lt = high;
  }
  const end = gte < reservedStart ? reservedStart : `${reservedStart}\xff`;
  if (lt > end) lt = end;
  return { gte, lt };
}

/** A data key as a user sees it: text if it is UTF-8, else bytes. */
export function userKey(key: StateKey, encoding: 'text' | 'bytes' = 'text'): Key {
  const keyBytes = keyBytesOf(key);
  if (encoding === 'text' && isAscii(keyBytes)) return keyBytes;
  const bytes = fromByteString(keyBytes);
  return encoding === 'text' && isValidUtf8(bytes) ? decodeUtf8(bytes) : new Uint8Array(bytes);
}

/** A data key inside a message. */
export function describeKey(key: StateKey): string {
  const shown = userKey(isReserved(key) ? dataTag + key.slice(reservedStart.length) : key);
  return typeof shown === 'string' ? quoted(shown) : `0x${excerpt(toHex(shown))}`;
}
