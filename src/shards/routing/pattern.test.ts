import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parsePattern } from './pattern.ts';

const bytes = (text) => Buffer.from(text).toString('latin1');

test.each([
  ['', [''], ['a']],
  ['a/*', ['a/', 'a/b'], ['a', 'a/b/c']],
  ['a/**', ['a/', 'a/b/c'], ['a', 'b/a/']],
  ['a/**/z', ['a/z', 'a/b/c/z'], ['a/bz', 'az']],
  ['a**/z', ['a/z', 'ab/c/z'], ['az']],
  ['?', ['a', 'é', '€', '😀', '\n'], ['', '/', 'ab']],
  ['[a-cé]', ['b', 'é'], ['d', 'è']],
  ['[!a-c]', ['d', '😀'], ['b', '/']],
  ['[+-9]', ['.', '0'], ['/']],
  ['[a\\]-]', ['a', ']', '-'], ['\\']],
  ['{a,b{c,},}x', ['ax', 'bcx', 'bx', 'x'], ['cx']],
  ['\\*\\{,]', ['*{,]'], ['a{,]']],
])('%j', (text, matching, others) => {
  const { matches } = parsePattern(text);
  expect([...matching, ...others].filter((key) => matches(bytes(key)))).toEqual(matching);
});

test('prunes by prefix', () => {
  const pattern = parsePattern('é\\*/{a,b}*/x');
  expect(pattern.literalPrefix).toBe(bytes('é*/'));
  for (const prefix of ['', '\xc3', bytes('é*/b'), `${bytes('é*/b')}\xe2\x82`])
    expect(pattern.mayMatchUnder(prefix)).toBe(true);
  for (const prefix of ['\xc4', bytes('é*/c'), bytes('é*/a/y'), `${bytes('é*/a/x')}\xc3`])
    expect(pattern.mayMatchUnder(prefix)).toBe(false);
});

test('a byte that is not UTF-8 is one character', () => {
  expect(parsePattern('????').matches('\xff\xe2\x82a')).toBe(true);
  expect(parsePattern('?').matches('\xe0\x80\xaf')).toBe(false);
});

test('agrees with a regular expression, and never prunes a match', () => {
  const piece = fc.constantFrom(
    ['a', 'a'],
    ['€', '€'],
    ['/', '/'],
    ['?', '[^/]'],
    ['{*}', '[^/]*'],
    ['{**}', '.*'],
    ['[!a]', '[^a/]'],
    ['{a/,😀,}', '(a/|😀|)'],
  );
  const key = fc.string({ unit: fc.constantFrom('a', '/', '€', '😀'), maxLength: 4 });
  const property = fc.property(fc.array(piece, { maxLength: 5 }), fc.array(key), (pieces, keys) => {
    const pattern = parsePattern(pieces.map(([glob]) => glob).join(''));
    const expression = new RegExp(`^${pieces.map(([, source]) => source).join('')}$`, 'u');
    return keys.every((text) => {
      const held = bytes(text);
      if (!expression.test(text)) return !pattern.matches(held);
      const prefixes = [held, ...[...held].map((_, length) => held.slice(0, length))];
      return pattern.matches(held) && prefixes.every(pattern.mayMatchUnder);
    });
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('does not backtrack', () => {
  expect(parsePattern(`${'*a{,}'.repeat(50)}b`).matches('a'.repeat(1_000))).toBe(false);
});

test.each([
  ['a[b', 'character 2, the pattern has a [ that is not closed'],
  ['[a-', 'a [ that is not closed'],
  ['[]', 'nothing in them'],
  ['[z-a]', 'backwards'],
  ['{a,b', 'a { that is not closed'],
  ['a}', 'closes nothing'],
  ['a\\', 'nothing after it'],
  ['\ud800', 'well-formed'],
  ['{'.repeat(9), 'more than 8 deep'],
  ['a'.repeat(1_025), 'at most 1024'],
])('refuses mistake %#', (text, message) => {
  expect(() => parsePattern(text)).toThrow(
    expect.objectContaining({ code: 'INVALID_INPUT', message: expect.stringContaining(message) }),
  );
});
