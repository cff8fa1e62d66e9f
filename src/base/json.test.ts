import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { readJson } from './json.ts';

const parse = JSON.parse;
afterEach(() => vi.restoreAllMocks());

/** An engine that gets every name wrong that has an escape. */
function breakEngine(): void {
  vi.spyOn(JSON, 'parse').mockImplementation((text, revive) => {
    const misread = text.replace(/"(?:[^"\\]|\\.)*"(\s*:)?/g, (token, colon) =>
      colon && token.includes('\\') ? '"misread":' : token,
    );
    return parse(misread, revive);
  });
}

const awkward = fc.string({
  unit: fc.constantFrom(...'\\"\n\0:,]} a1é🦉', '\ud800'),
  maxLength: 4,
});
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.jsonValue({ maxDepth: 0 }),
    awkward,
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(awkward, tie('value'), { maxKeys: 4 }),
  ),
}));

test('it reads what was written, whatever the engine makes of escaped names', () => {
  breakEngine();
  expect(JSON.parse('{"\\n":1}')).toEqual({ misread: 1 });
  fc.assert(
    fc.property(value, fc.constantFrom('', ' ', '\t\r\n'), (written, indent) => {
      const text = JSON.stringify(written, null, indent);
      expect(JSON.stringify(readJson(text), null, indent)).toBe(text);
    }),
    { numRuns: 1_000 },
  );
});

test('repeated and special names, and any spelling, come out as JSON.parse has them', () => {
  breakEngine();
  const text = ' {"b":1,"\\u0031"\r\n:-0,"\\u0062":[1E2 ,null],"\\u005f_proto__":{"x":1e999}} ';
  expect(Object.entries(readJson(text))).toEqual([
    ['1', -0],
    ['b', [100, null]],
    ['__proto__', { x: Number.POSITIVE_INFINITY }],
  ]);
});

test('no depth overflows the stack', () => {
  const deep = '['.repeat(100_000) + ']'.repeat(100_000);
  expect(readJson(`{"\\n":${deep},"\\n":1}`)).toEqual({ '\n': 1 });
});

test.each(['{"\\n":1', '{"\\n":1,}', '{"\\n":1 2}', '{"\\x":1}', '"\\', '\\":'])(
  '%s is refused',
  (text) => expect(() => readJson(text)).toThrow(SyntaxError),
);

test.each(['a', '\\n'])('values are revived from the inside, beside the name %s', (name) => {
  const revive = (item: unknown): unknown =>
    typeof item === 'object' ? Object.values(item as object).join('+') : `<${item}>`;
  expect(readJson(`{"${name}":[1,{"b":2}],"c":"d"}`, revive)).toBe('<1>+<2>+<d>');
});
