// `JSON.parse`, without its two silent losses: digits of long numbers, and repeated fields.

import { keepsEveryDigit } from '../base/decimal.ts';
import { InvalidInputError, LimitError, messageOf } from '../base/errors.ts';
import { readJson } from '../base/json.ts';
import { limits } from '../base/limits.ts';
import { excerpt, quoted } from '../base/words.ts';
import type { Json } from '../machine/tagged-json.ts';

export interface NumberRules {
  /** Whether the numbers in this top-level field stay text as written. */
  keepsText?: (field: string) => boolean;
  round?: boolean;
}

export interface JsonRow {
  fields: Record<string, Json>;
  /** Top-level numbers that would print otherwise than they are written, such as 1.10. */
  spellings: Map<string, string>;
  /** An integer too long for a number, which became a `$bigint`. */
  bigInteger?: string;
}

// Each level of a value may have a `$literal` wrapper. The exact limit is applied after parsing.
const maxDepth = 2 * limits.maxNesting + 2;
const maxBigIntDigits = Math.floor(limits.maxBigIntBits * Math.log10(2));
const jsonNumber = /^-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?$/i;

export function parseJsonRow(text: string, rules: NumberRules): JsonRow {
  if (!text.startsWith('{')) {
    throw new InvalidInputError(
      `${quoted(text)} is not a JSON object. Put one object on each line, with no comments.`,
    );
  }
  const row: JsonRow = { fields: {}, spellings: new Map() };
  const { rewritten, fieldCount } = scan(text, (literal, field, topLevel) => {
    const canonical = String(Number(literal)) === literal;
    if (canonical && rules.keepsText === undefined) return undefined;
    if (!jsonNumber.test(literal)) return undefined;
    if (rules.keepsText?.(field())) return `"${literal}"`;
    if (topLevel) row.spellings.set(field(), literal);
    if (keepsEveryDigit(literal)) return undefined;
    if (/^-?\d+$/.test(literal) && literal.length <= maxBigIntDigits) {
      row.bigInteger ??= literal;
      return `{"$bigint":"${literal}"}`;
    }
    const finite = Number.isFinite(Number(literal));
    if (rules.round && finite) return undefined;
    throw new InvalidInputError(
      `The number ${excerpt(literal)} would lose digits. Keep it as written with --text ${quoted(field())}${finite ? ', or pass --round' : ''}.`,
    );
  });
  row.fields = parse(text) as JsonRow['fields'];
  if (countFields(row.fields) !== fieldCount) {
    throw new InvalidInputError(
      'An object names the same field twice, so one value would be lost. Remove or rename one.',
    );
  }
  if (rewritten !== undefined) row.fields = readJson(rewritten);
  return row;
}

function parse(text: string): Json {
  try {
    return readJson(text);
  } catch (error) {
    throw new InvalidInputError(
      `The row is not valid JSON (${excerpt(messageOf(error), 120)}). Correct it: JSON has double quotes, and no NaN, comments or trailing commas.`,
    );
  }
}

/** Returns the JSON to put in the number's place, if any. */
type OnNumber = (literal: string, field: () => string, topLevel: boolean) => string | undefined;

function scan(text: string, onNumber: OnNumber): { rewritten?: string; fieldCount: number } {
  let depth = 0;
  let fieldCount = 0;
  let stringStart = 0;
  let fieldText = '""';
  let rewritten: string | undefined;
  let copied = 0;
  const field = (): string => String(parse(fieldText));
  for (let at = 0; at < text.length; at++) {
    const character = text[at] as string;
    if (character === '"') {
      stringStart = at;
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
    } else if (character === ':') {
      fieldCount++;
      if (depth === 1) fieldText = text.slice(stringStart, at);
    } else if (character === '{' || character === '[') {
      if (++depth > maxDepth) throw tooDeep();
    } else if (character === '}' || character === ']') {
      depth--;
    } else if (character === '-' || (character >= '0' && character <= '9')) {
      const start = at;
      while ('0123456789.eE+-'.includes(text[at + 1] ?? ' ')) at++;
      const replacement = onNumber(text.slice(start, at + 1), field, depth === 1);
      if (replacement === undefined) continue;
      rewritten = (rewritten ?? '') + text.slice(copied, start) + replacement;
      copied = at + 1;
    }
  }
  return { rewritten: rewritten && rewritten + text.slice(copied), fieldCount };
}

function countFields(json: Json): number {
  if (typeof json !== 'object' || json === null) return 0;
  const items = Object.values(json);
  let count = Array.isArray(json) ? 0 : items.length;
  for (const item of items) count += countFields(item);
  return count;
}

function tooDeep(): LimitError {
  return new LimitError(
    `The value is nested more than ${limits.maxNesting} levels deep. Flatten it.`,
  );
}
