import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromJson, type Json, toJson } from './tagged-json.ts';
import { decodeValue, encodeValue, equalValues, type Value } from './value.ts';

const field = fc.constantFrom('$date', '$bytes', '$bigint', '$literal', '__proto__', 'a');
const lookAlike = fc.constantFrom('1970-01-01T00:00:00.000Z', 'AAAA', '12', '012', '\ud800');

function treesOf<T>(leaf: fc.Arbitrary<T>) {
  return fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 4 },
      leaf,
      fc.array(tie('tree'), { maxLength: 2 }),
      fc.array(fc.tuple(field, tie('tree')), { maxLength: 2 }).map(Object.fromEntries),
    ),
  })).tree;
}

test('every value survives storage, even one that looks like a tag', () => {
  const leaf = fc.oneof(
    lookAlike,
    fc.integer(),
    fc.constant(null),
    fc.bigInt(),
    fc.uint8Array(),
    fc.date({ noInvalidDate: true }),
  );
  const property = fc.property(treesOf<unknown>(leaf), (value) => {
    expect(decodeValue(encodeValue(value))).toEqual(value);
    expect(fromJson(toJson(value as Value))).toEqual(value);
  });
  fc.assert(property, {
    seed: 1,
    numRuns: 3_000,
    examples: [[{ $literal: new Date(0) }], [{ $literal: { $bigint: '1' } }]],
  });
});

test('every JSON text comes back as it went in', () => {
  const property = fc.property(treesOf(lookAlike), (json) => {
    expect(JSON.stringify(toJson(decodeValue(encodeValue(fromJson(json as Json)))))).toBe(
      JSON.stringify(json),
    );
  });
  fc.assert(property, { seed: 2, numRuns: 3_000 });
});

test.each([
  [{ a: 1, b: { c: 2, d: 3 } }, { b: { d: 3, c: 2 }, a: 1 }, true],
  [[1, 2], [2, 1], false],
  [{ a: [] }, { a: {} }, false],
  [1n, { $bigint: '1' }, false],
])('%o equals %o: %s', (a, b, expected) => {
  expect(equalValues(encodeValue(a), encodeValue(b))).toBe(expected);
});
