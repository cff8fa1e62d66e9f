import { Readable } from 'node:stream';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Key } from '../machine/keys.ts';
import { encodeValue, type Value } from '../machine/value.ts';
import { exportCsv } from './export-csv.ts';
import { type Entries, exportJsonLines } from './export-jsonl.ts';
import { checkFile } from './import-file.ts';

async function run(format: (entries: Entries) => AsyncIterable<string>, pairs: [Key, Value][]) {
  let text = '';
  const entries = Readable.from(pairs.map(([key, value]) => ({ key, value })));
  for await (const piece of format(entries)) text += piece;
  return text;
}

async function restore(text: string, value?: string): Promise<[Key, Value][]> {
  const file = await checkFile(Readable.from([Buffer.from(text)]), { key: 'key', value });
  const pairs: [Key, Value][] = [];
  for await (const rows of file.batches()) for (const row of rows) pairs.push([row.key, row.value]);
  await file.close();
  return pairs;
}

test('JSON Lines tags what JSON lacks, and loads back', async () => {
  const value = { at: new Date(0), big: 5n, raw: Uint8Array.of(1) };
  const text = await run(exportJsonLines, [[Uint8Array.of(255), value]]);
  expect(text).toBe(
    '{"key":{"$bytes":"/w=="},"value":{"at":{"$date":"1970-01-01T00:00:00.000Z"},"big":{"$bigint":"5"},"raw":{"$bytes":"AQ=="}}}\n',
  );
  expect(await restore(text, 'value')).toEqual([[Buffer.of(255), value]]);
});

test('any entries survive JSON Lines exactly', { tags: 'slow' }, async () => {
  const { value } = fc.letrec<{ value: Value }>((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, true, '5', 'AQ==', '\ud800', 1e20, 2 ** 53 + 2),
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.string({ unit: 'binary' }),
      fc.bigInt(),
      fc.date({ noInvalidDate: true }),
      fc.uint8Array(),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(fc.constantFrom('a', '$bytes', '$bigint', '__proto__'), tie('value')),
    ),
  }));
  const entries = fc.uniqueArray(fc.tuple(fc.string({ unit: 'binary', minLength: 1 }), value), {
    selector: ([key]) => key,
    minLength: 1,
  });
  const stored = (pairs: [Key, Value][]) => pairs.map(([key, item]) => [key, encodeValue(item)]);
  const property = fc.asyncProperty(entries, async (pairs) => {
    expect(stored(await restore(await run(exportJsonLines, pairs), 'value'))).toEqual(
      stored(pairs),
    );
  });
  await fc.assert(property, { seed: 2, numRuns: 200 });
});

test('CSV has a column for every field, and one for other values', async () => {
  const text = await run(exportCsv, [
    ['a', { n: -1.5, key: 'own', 'value.key': 1 }],
    ['b', 'plain, "text"'],
    ['c', { value: true, nested: { at: new Date(0) }, n: -7n }],
    [Uint8Array.of(255), [1]],
    ['e', { n: null, value: new Date(0), key: ' padded' }],
  ]);
  expect(text.split('\n')).toEqual([
    'key,n,value.value.key,value.key,value,value.value,nested',
    'a,-1.5,own,1,,,',
    'b,,,,"plain, ""text""",,',
    'c,-7,,,,true,"{""at"":{""$date"":""1970-01-01T00:00:00.000Z""}}"',
    '"{""$bytes"":""/w==""}",,,,[1],,',
    'e,," padded",,,1970-01-01T00:00:00.000Z,',
    '',
  ]);
  expect(await run(exportCsv, [])).toBe('key\n');
});

test.each(['=1+1', '+1', '-1', '@SUM(A1)', '\tx', '\rx', '  =1', '\n=1', '\u200b=1', '＝1', '＠x'])(
  'CSV neutralises %j as a key, a header and a cell',
  async (text) => {
    const safe = `'${text}`;
    expect(parse(await run(exportCsv, [[text, { [text]: text }]]))).toEqual([
      ['key', safe],
      [safe, safe],
    ]);
  },
);

test('a large CSV export takes in a late field, and loads back', async () => {
  const pairs = Array.from({ length: 5000 }, (_, n): [Key, Value] => [
    `k${n}`,
    { text: `é\n${n}`, n: -n / 4 + 0, ...(n === 4999 && { late: 'x' }) },
  ]);
  const restored = await restore(await run(exportCsv, pairs));
  expect(restored).toHaveLength(5000);
  expect(restored[1]).toEqual(['k1', { key: 'k1', text: 'é\n1', n: -0.25, late: '' }]);
  expect(restored[4999]?.[1]).toEqual({ key: 'k4999', text: 'é\n4999', n: -1249.75, late: 'x' });
});

test('CSV refuses more columns than a spreadsheet holds', async () => {
  const wide = Object.fromEntries(Array.from({ length: 16_384 }, (_, n) => [`f${n}`, n]));
  await expect(run(exportCsv, [['a', wide]])).rejects.toThrow('use --format jsonl');
});
