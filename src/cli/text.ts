// Stored text is shown only through these functions, so that a terminal never obeys any of it.
import { excerpt } from '../base/words.ts';
import type { Key } from '../machine/keys.ts';
import { toJson } from '../machine/tagged-json.ts';
import type { Value } from '../machine/value.ts';

/** One line, with control characters written as `\u001b`. */
export function printable(text: string): string {
  return excerpt(text, Number.POSITIVE_INFINITY);
}

export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

/** A value, or a record that holds values, as one line of JSON. */
export function jsonText(data: Value | object): string {
  // The escapes that `printable` adds are JSON's own, so the data is unchanged.
  return printable(JSON.stringify(toJson(data as Value)));
}

export function keyText(key: Key): string {
  return typeof key === 'string' ? printable(key) : jsonText(key);
}
