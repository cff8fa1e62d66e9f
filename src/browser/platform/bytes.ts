// base/bytes.ts without Node's Buffer.
import type * as Bytes from '../../base/bytes.ts';

const encoder = new TextEncoder();
const lenient = new TextDecoder('utf-8', { ignoreBOM: true });
const strict = new TextDecoder('utf-8', { ignoreBOM: true, fatal: true });
const hexPairs = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));
/** More arguments than this could overflow the stack. */
const maxArguments = 8_192;

export const toByteString: typeof Bytes.toByteString = (bytes, start = 0, end = bytes.length) => {
  let text = '';
  for (let from = start; from < end; from += maxArguments) {
    const part = bytes.subarray(from, Math.min(end, from + maxArguments));
    text += String.fromCharCode.apply(null, part as unknown as number[]);
  }
  return text;
};

export const fromByteString: typeof Bytes.fromByteString = (text) => {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
};

export const toHex: typeof Bytes.toHex = (bytes, start = 0, end = bytes.length) => {
  let text = '';
  for (let i = start; i < end; i++) text += hexPairs[bytes[i] as number];
  return text;
};

export const writeHex: typeof Bytes.writeHex = (target, start, text) => {
  const length = text.length >> 1;
  for (let i = 0; i < length; i++)
    target[start + i] = Number.parseInt(text.slice(2 * i, 2 * i + 2), 16);
  return length;
};

export const fromHex: typeof Bytes.fromHex = (text) => {
  const bytes = new Uint8Array(text.length >> 1);
  writeHex(bytes, 0, text);
  return bytes;
};

export const toBase64: typeof Bytes.toBase64 = (bytes, alphabet = 'base64') => {
  const text = btoa(toByteString(bytes));
  return alphabet === 'base64'
    ? text
    : text.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
};

export const fromBase64: typeof Bytes.fromBase64 = (text) => {
  const digits = text
    .replaceAll('-', '+')
    .replaceAll('_', '/')
    .replace(/[^A-Za-z0-9+/]/g, '');
  return fromByteString(atob(digits.length % 4 === 1 ? digits.slice(0, -1) : digits));
};

export const encodeUtf8: typeof Bytes.encodeUtf8 = (text) => encoder.encode(text);

export const decodeUtf8: typeof Bytes.decodeUtf8 = (bytes, start = 0) =>
  lenient.decode(bytes.subarray(start));

export const utf8Length: typeof Bytes.utf8Length = (text) => encoder.encode(text).length;

export const isValidUtf8: typeof Bytes.isValidUtf8 = (bytes) => {
  try {
    strict.decode(bytes);
    return true;
  } catch {
    return false;
  }
};

export const allocate: typeof Bytes.allocate = (length) => new Uint8Array(length);

export const concatBytes: typeof Bytes.concatBytes = (parts) => {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let start = 0;
  for (const part of parts) {
    whole.set(part, start);
    start += part.length;
  }
  return whole;
};

export const equalBytes: typeof Bytes.equalBytes = (a, b) =>
  a.length === b.length && a.every((byte, index) => byte === b[index]);

export { compareStrings, isAscii, isWellFormed } from '../../base/text.ts';
