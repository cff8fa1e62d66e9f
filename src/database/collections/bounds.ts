// Turns a query into a range of positions. A document's position is its collated fields, then its id.
import {
  type ByteString,
  fromBase64,
  fromByteString,
  toBase64,
  toByteString,
} from '../../base/bytes.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { type KeyRange, keyAfter, prefixRange } from '../../base/range.ts';
import { counted, describeInput } from '../../base/words.ts';
import { collate, collateStart } from '../../machine/collation.ts';
import type { IndexSpec } from '../../machine/features/indexes/spec.ts';
import { allData, keyBytesOf, parseRange } from '../../machine/keys.ts';
import type { Query } from './types.ts';

type Bounds = Pick<Query<never, string>, 'equals' | 'gt' | 'gte' | 'lt' | 'lte' | 'prefix'>;

/** Above every position, as ids are UTF-8, and each collated value starts with a letter. */
const top = '\xff';
const maxCursorLength = 16 << 10;

export function intersect(a: KeyRange, b: Partial<KeyRange>): KeyRange {
  return {
    gte: b.gte !== undefined && b.gte > a.gte ? b.gte : a.gte,
    lt: b.lt !== undefined && b.lt < a.lt ? b.lt : a.lt,
  };
}

export function rangeOfIds({ equals, gt, gte, lt, lte, prefix }: Bounds): KeyRange {
  let range = parseRange({ gt, gte, lt, lte, prefix }, 'The query');
  if (equals !== undefined)
    range = intersect(range, parseRange({ gte: equals, lte: equals }, 'The query'));
  return { gte: keyBytesOf(range.gte), lt: range.lt === allData.lt ? top : keyBytesOf(range.lt) };
}

/** A bound matches only values of its own kind: `gte: 18` finds no text. */
export function rangeInIndex({ fields }: IndexSpec, bounds: Bounds): KeyRange {
  const equal = bounds.equals === undefined ? [] : [bounds.equals].flat();
  const given = (['gt', 'gte', 'lt', 'lte', 'prefix'] as const).filter(
    (name) => bounds[name] !== undefined,
  );
  if (equal.length + Math.min(1, given.length) > fields.length)
    throw new InvalidInputError(
      `The query sets more fields than its index has, which is ${counted(fields.length, 'field')}. Use "filter" for the rest.`,
    );
  const start = equal.map((value) => collated(value, 'equals')).join('');
  let range = start === '' ? { gte: '', lt: top } : prefixRange(start);
  for (const name of given) {
    const value = bounds[name];
    if (name === 'prefix' && typeof value !== 'string' && !(value instanceof Uint8Array))
      throw new InvalidInputError(`"prefix" must be text or bytes, not ${describeInput(value)}.`);
    const part = name === 'prefix' ? collateStart(value as string) : collated(value, name);
    const same = prefixRange(start + part);
    const limit = {
      prefix: same,
      gt: { gte: same.lt },
      gte: { gte: same.gte },
      lt: { lt: same.gte },
      lte: { lt: same.lt },
    }[name];
    range = intersect(intersect(range, prefixRange(start + part.slice(0, 1))), limit);
  }
  return range;
}

function collated(value: unknown, name: string): ByteString {
  const part = collate(value);
  if (part !== undefined) return part;
  throw new InvalidInputError(
    `"${name}" must be text, a number, a boolean, a date, a big integer or bytes; not ${describeInput(value)}.`,
  );
}

export function formatCursor(position: ByteString): string {
  return toBase64(fromByteString(position), 'base64url');
}

/** What is left of a range after the page that gave this cursor. */
export function rangeAfter(range: KeyRange, cursor: unknown, reverse: boolean): KeyRange {
  if (cursor === undefined) return range;
  const isText = typeof cursor === 'string' && cursor !== '' && cursor.length <= maxCursorLength;
  const position = isText ? toByteString(fromBase64(cursor)) : '';
  if (!isText || formatCursor(position) !== cursor)
    throw new InvalidInputError(
      `"after" must be the "next" of a page, not ${describeInput(cursor)}.`,
    );
  return intersect(range, reverse ? { lt: position } : { gte: keyAfter(position) });
}
