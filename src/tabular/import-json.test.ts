import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { checkFile } from './import-file.ts';
import type { ImportOptions, Row } from './types.ts';

async function load(text: string, options: Partial<ImportOptions> = {}) {
  const file = await checkFile(Readable.from([Buffer.from(text)]), { key: 'id', ...options });
  const rows: Row[] = [];
  for await (const batch of file.batches()) rows.push(...batch);
  await file.close();
  return { ...file.plan, rows, values: rows.map((row) => row.value) };
}

const objects = [
  { id: 'a', text: '}],{"\\', list: [1, { deep: null }] },
  { id: 7, ok: true },
];
const lines = objects.map((object) => JSON.stringify(object));

test.each([
  ['an array on one line', JSON.stringify(objects), 'json', [1, 1]],
  ['an indented array', JSON.stringify(objects, null, 2), 'json', [2, 12]],
  ['lines', `${lines.join('\n')}\n`, 'jsonl', [1, 2]],
  ['lines with gaps and a mark', `\ufeff\r\n${lines.join('\r\n \r\n')}`, 'jsonl', [2, 4]],
  ['indented objects', objects.map((o) => JSON.stringify(o, null, 2)).join('\n'), 'json', [1, 11]],
])('reads %s', async (_, text, format, lineNumbers) => {
  const found = await load(text, { key: 'ID', prefix: 'p/' });
  expect(found.format).toBe(format);
  expect(found.values).toEqual(objects);
  expect(found.rows.map((row) => row.key)).toEqual(['p/a', 'p/7']);
  expect(found.rows.map((row) => row.line)).toEqual(lineNumbers);
});

test('reads rows that span the blocks of a large file', async () => {
  const many = Array.from({ length: 3000 }, (_, id) => ({ id, text: '\\"é}'.repeat(id % 50) }));
  expect((await load(JSON.stringify(many))).values).toEqual(many);
  expect((await load(many.map((row) => JSON.stringify(row)).join('\r\n'))).values).toEqual(many);
});

test('a number as a key is its text as written', async () => {
  const { rows } = await load('{"id":1.10}\n{"id":1.1}\n{"id":12345678901234567890}\n{"id":0E8}');
  expect(rows.map((row) => row.key)).toEqual(['1.10', '1.1', '12345678901234567890', '0E8']);
});

test('long integers become big integers, with a note', async () => {
  const { values, notes } = await load('{"id":"a","n":[9007199254740993,1e21,2.50,"1e999"]}');
  expect(values).toEqual([{ id: 'a', n: [9007199254740993n, 1e21, 2.5, '1e999'] }]);
  expect(notes[0]).toContain('9007199254740993 on line 1');
});

test('long decimals are kept as text or rounded only when asked', async () => {
  const text = '{"id":"a","pi":{"x":3.14159265358979323846},"n":1}';
  await expect(load(text)).rejects.toThrow(
    'would lose digits. Keep it as written with --text "pi"',
  );
  expect((await load(text, { text: ['pi'] })).values).toEqual([
    { id: 'a', pi: { x: '3.14159265358979323846' }, n: 1 },
  ]);
  expect((await load(text, { round: true })).values).toEqual([
    { id: 'a', pi: { x: Math.PI }, n: 1 },
  ]);
  await expect(load('{"id":"a","n":1e999}', { round: true })).rejects.toThrow('would lose digits');
  await expect(load('{"id":"a","n":1e-999}')).rejects.toThrow('would lose digits');
});

test('keeps __proto__ as an ordinary field', async () => {
  const text = '{"id":"a","__proto__":{"polluted":true}}';
  expect(JSON.stringify((await load(text)).values[0])).toBe(text);
  await expect(load(text, { key: 'constructor' })).rejects.toThrow('no column "constructor"');
});

test('reports each bad line and goes on', async () => {
  const text = [
    '{"id":"a"',
    '{"id":"b"}',
    '{"id":"b"}',
    '{"name":"c"}',
    '{"id":null}',
    '{"id":[1]}',
    '[1]',
    '{"id":"d","n":1,"n":2}',
    '{"id":"\\ud800"}',
    `{"id":"e","n":${'['.repeat(101)}${']'.repeat(101)}}`,
  ].join('\n');
  const error = await load(text).catch((thrown) => thrown);
  expect(error.message.split('\n')).toEqual(
    [
      'Found 9 problems',
      'Line 1: The row is not valid JSON',
      'Line 3: The key "b" is already on line 2',
      'Line 4: The key is missing',
      'Line 5: The key is missing',
      'Line 6: The key "id" is an array',
      'Line 7: "[1]" is not a JSON object',
      'Line 8: An object names the same field twice',
      'Line 9: The key has half of a surrogate pair',
      'Line 10: The value is nested more than 100 levels',
    ].map((start) => expect.stringContaining(start)),
  );
});

test.each([
  ['[{"id":1},{"id":1}]', 'Line 1, item 2: The key "1" is already on line 1'],
  ['[{"id":1},\n]', 'Line 2: Expected an object after the comma'],
  ['[{"id":1}\n{"id":2}]', 'Line 2: Expected a comma'],
  ['[{"id":1},2]', 'Each row must be an object'],
  ['[{"id":1}]\n[]', 'Line 2: Expected nothing after the array'],
  ['[{"id":1},\n{"id":2}', 'The array is never closed'],
  ['[{"id":1},\n{"id":2,\n', 'Line 2: The object is never closed'],
  ['[{"id":"a\n"}]', 'Line 1: A quote is never closed'],
  ['{"rows":[{"id":1}]}', 'If the rows are inside "rows"'],
  ['{"a":1}\n{"b":2}', 'one of those found: "a" and "b"'],
])('refuses %j', async (text, message) => {
  await expect(load(text)).rejects.toThrow(message);
});

test.each([
  ['a value over the limit', `{"id":1,"t":"${'x'.repeat(4 << 20)}"}`],
  ['an endless line', `{"id":1}\n{"id":2,"t":"${'x'.repeat(13 << 20)}`],
  ['an endless item', `[{"id":1,"t":${'['.repeat(13 << 20)}`],
])('refuses %s', async (_, text) => {
  await expect(load(text)).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('larger than 4 MiB'),
  });
});

test('points out an export that is about to be stored whole', async () => {
  const { notes } = await load('{"key":"a","value":1}', { key: 'key' });
  expect(notes[0]).toContain('add --value value');
});
