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
import { type KeyRange, keyAfter, prefixRange } from '../base/range.ts';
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

/** Holds the indexes and the bounds. */
export const schemaKey: StateKey = 's';

const reservedBytes = 20;
/** No key sorts after these but their like, so a range that does not begin among them simply ends here. */
const reservedStart: StateKey = dataTag + '\xff'.repeat(reservedBytes);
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

/** While an index is being built, this holds the first key that has not been looked at. */
export function progressKey(indexId: ByteString): StateKey {
  return `t${indexId}`;
}

export function entriesPrefix(indexId: ByteString): StateKey {
  return `x${indexId}`;
}

export const allEscrow: KeyRange = prefixRange('e');
export const allLeases: KeyRange = prefixRange('l');
export const allProcedures: KeyRange = prefixRange('p');
export const lastFenceKey: StateKey = 'n';

export const escrowKey = (counter: StateKey): StateKey => `e${keyBytesOf(counter)}`;
/** Padded, so that leases sort by their fences. */
export const leaseKey = (fence: number): StateKey => `l${String(fence).padStart(16, '0')}`;
/** Holds the fence of the lease on this key or prefix. */
export const leasedKey = (target: StateKey): StateKey => `m${keyBytesOf(target)}`;
export const procedureKey = (name: string): StateKey => `p${toByteString(encodeUtf8(name))}`;
export const sharesKey = (boundId: string): StateKey => `a${boundId}`;

export function isLeaseKey(key: StateKey): boolean {
  return key[0] === 'l';
}

/** Checks a key from a user. `subject` names it in errors. */
export function parseKey(key: unknown, subject = 'The key'): StateKey {
  const parsed = parseKeyPart(key, subject, limits.maxKeyBytes);
  if (parsed === dataTag)
    throw new InvalidInputError(`${subject} is empty. Give at least one byte.`);
  return parsed;
}

/** The same, but it may be empty. */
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
