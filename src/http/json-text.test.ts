import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isJson, parseJson } from './json-text.ts';

test('accepts whatever JSON.stringify writes', () => {
  fc.assert(
    fc.property(fc.jsonValue({ maxDepth: 5 }), fc.nat(2), (value, indent) => {
      const text = JSON.stringify(value, null, indent);
      expect(parseJson(text, 'It')).toEqual(JSON.parse(text));
    }),
    { seed: 1, numRuns: 1_000 },
  );
});

test('gives a place for whatever JSON.parse refuses', { tags: 'slow' }, () => {
  const piece = fc.constantFrom(...'{}[]",:\\ \n-.01eu', 'true', '"a"');
  fc.assert(
    fc.property(fc.string({ unit: piece, maxLength: 8 }), (text) => {
      fc.pre(!isJson(text));
      expect(() => parseJson(text, 'It')).toThrow(/line \d+, column \d+/);
    }),
    { seed: 1, numRuns: 5_000 },
  );
});

test.each(['0.1', '1.50', '-0', '0E8', '1e21', '9007199254740992', '5e-324'])(
  'keeps %s',
  (text) => {
    expect(parseJson(text, 'It')).toBe(Number(text));
  },
);

test.each(['9007199254740993', '1e309', '-1e309', '1e-400', '0.12345678901234567891'])(
  'refuses %s, which would change',
  (text) => {
    expect(() => parseJson(text, 'It')).toThrow(/would turn into/);
  },
);
