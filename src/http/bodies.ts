// What a request's body means.
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { describeInput } from '../base/words.ts';
import { fromJson } from '../machine/tagged-json.ts';
import { isPlainObject, type Value } from '../machine/value.ts';
import { isJson, parseJson } from './json-text.ts';

export const bytesType = 'application/octet-stream';

const utf8 = new TextDecoder('utf-8', { fatal: true });

export function textOf(body: Uint8Array): string {
  if (body.length === 0)
    throw new InvalidInputError("The body is empty. Send JSON in it; with curl, use -d '…'.");
  try {
    return utf8.decode(body);
  } catch {
    throw new InvalidInputError(
      `The body is not UTF-8 text. To store bytes, PUT them with "Content-Type: ${bytesType}".`,
    );
  }
}

/**
 * curl and `fetch` label JSON as a form and as plain text, so a type that is not JSON's says little.
 * Such a body is JSON if it parses or begins like JSON, and otherwise text.
 */
export function bodyValue(body: Uint8Array, contentType = ''): Value {
  if (contentType.toLowerCase().startsWith(bytesType)) return body;
  const text = textOf(body);
  const isMeantAsJson = /^\s*["[{]/.test(text) || /^[^;]*json/i.test(contentType) || isJson(text);
  return isMeantAsJson ? fromJson(parseJson(text, 'The body')) : text;
}

type Fields = Record<string, Value>;

/** A JSON merge patch (RFC 7396), as the fields to set and the paths to remove. */
export function patchOf(body: Uint8Array): { set: Fields; unset: string[][] } {
  const patch = fromJson(parseJson(textOf(body), 'The body'));
  if (!isPlainObject(patch)) {
    throw new InvalidInputError(
      `A patch is an object such as {"guest":7,"note":null}, not ${describeInput(patch)}. Use PUT to replace a value.`,
    );
  }
  const unset: string[][] = [];
  let pathBytes = 0;
  // Each path repeats the names above it, so a small body could spell a vast number of bytes.
  const remove = (path: string[]): void => {
    pathBytes += path.reduce((sum, name) => sum + name.length + 1, 0);
    if (unset.push(path) > limits.maxTransactionOperations || pathBytes > limits.maxValueBytes)
      throw new LimitError('The patch removes too many fields. PUT the whole value instead.');
  };
  const withoutNulls = (fields: Fields, path: string[]): Fields =>
    Object.fromEntries(
      Object.entries(fields).flatMap(([name, value]): [string, Value][] => {
        if (value === null) remove([...path, name]);
        else if (!isPlainObject(value)) return [[name, value]];
        else return [[name, withoutNulls(value as Fields, [...path, name])]];
        return [];
      }),
    );
  return { set: withoutNulls(patch as Fields, []), unset };
}
