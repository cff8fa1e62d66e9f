import { Readable } from 'node:stream';
import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkFile } from './import-file.ts';
import type { ImportOptions, Row } from './types.ts';

async function load(text: string, options: Partial<ImportOptions> = {}) {
  const file = await checkFile(Readable.from([Buffer.from(text)]), { key: 'id', ...options });
  const rows: Row[] = [];
  for await (const batch of file.batches()) rows.push(...batch);
  await file.close();
  return { ...file.plan, rows, values: rows.map((row) => row.value) };
}

/** The stored values of a one-column table, and the notes. */
async function column(cells: string[], options: Partial<ImportOptions> = {}) {
  const rows = [['id', 'x'], ...cells.map((cell, index) => [`k${index}`, cell])];
  const text = stringify(rows, { delimiter: options.delimiter });
  const { values, notes } = await load(text, { value: 'x', ...options });
  return { values, notes: notes.join('\n') };
}

describe('layout', () => {
  test.each([
    ['commas', 'id,name,qty\n007,Ann,1.5\nb,Bo,2\n'],
    ['CRLF', 'id,name,qty\r\n007,Ann,1.5\r\nb,Bo,2\r\n'],
    ['CR, and no final line end', 'id,name,qty\r007,Ann,1.5\rb,Bo,2'],
    ['semicolons with decimal commas', 'id;name;qty\n007;Ann;1,50\nb;Bo;2\n'],
    ['tabs', 'id\tname\tqty\n007\tAnn\t1.5\nb\tBo\t2\n'],
    ['pipes', 'id|name|qty\n007|Ann|1.5\nb|Bo|2\n'],
    ['a sep= line', 'sep=~\r\nid~name~qty\n007~Ann~1.5\nb~Bo~2\n'],
    ['blank rows', '\n\nid,name,qty\n  \n007,Ann,1.5\n,,\n\nb,Bo,2\n,,\n'],
    ['a title', 'Stock, March\n\nid,name,qty\n007,Ann,1.5\nb,Bo,2\n'],
    ['a title that names the key', 'Sorted by,id,\nid,name,qty\n007,Ann,1.5\nb,Bo,2\n'],
    ['a title with stray quotes', '"Stock" in March\nid;name;qty\n007;Ann;1.5\nb;Bo;2\n'],
    ['padding', 'id , name,qty \n 007 , "Ann" , 1.5\nb,Bo ,2\n'],
    ['trailing empty columns', 'id,name,qty,,\n007,Ann,1.5,,\nb,Bo,2,,,,\n'],
  ])('reads %s', async (_, text) => {
    const { rows } = await load(text, { prefix: 'p/' });
    expect(rows.map(({ key, value }) => [key, value])).toEqual([
      ['p/007', { id: '007', name: 'Ann', qty: 1.5 }],
      ['p/b', { id: 'b', name: 'Bo', qty: 2 }],
    ]);
  });

  test('finds the key column in another case, and prefers the exact name', async () => {
    expect((await load('Zip  Code ,n\n1,2\n', { key: 'zip code' })).values).toEqual([
      { 'Zip  Code': '1', n: 2 },
    ]);
    expect((await load('ID,id\na,b\n')).rows[0]?.key).toBe('b');
    await expect(load('ID,Id\na,b\n')).rejects.toThrow('"id" could mean "ID" or "Id"');
  });

  test('names empty and repeated headers, and says so', async () => {
    const { values, notes } = await load('id,a,,a,a_2\nk,p,q,r,s\n');
    expect(values).toEqual([{ id: 'k', a: 'p', column_3: 'q', a_3: 'r', a_2: 's' }]);
    expect(notes).toEqual([
      'Column 3 has no name, so it is stored as "column_3".',
      'Column 4 repeats the name "a", so it is stored as "a_3".',
    ]);
    expect((await load(',n\nk,1\n', { key: 'column_1' })).rows[0]?.key).toBe('k');
  });

  test('keeps __proto__ as an ordinary column', async () => {
    const { values } = await load('id,__proto__,constructor\n__proto__,x,y\n');
    expect(JSON.stringify(values)).toBe('[{"id":"__proto__","__proto__":"x","constructor":"y"}]');
  });

  test('pads short rows with a note', async () => {
    const { values, notes } = await load('id,n,t\na,1,x\nb,2\n');
    expect(values[1]).toEqual({ id: 'b', n: 2, t: '' });
    expect(notes[0]).toContain('1 row, first on line 3');
  });

  test('takes quotes inside a bare cell, and any quotes when told', async () => {
    expect((await load('id,t\na,5" disk\n')).values).toEqual([{ id: 'a', t: '5" disk' }]);
    const { values } = await load('id\tt\na\t"Bud" Barron\n', { quotes: false });
    expect(values).toEqual([{ id: 'a', t: '"Bud" Barron' }]);
  });

  test('starts at the header line that it is given', async () => {
    const { rows } = await load('id,old\n"\nid,n\na,1\n', { headerLine: 3 });
    expect(rows).toMatchObject([{ line: 4, value: { id: 'a', n: 1 } }]);
  });

  test('returns any quoted text unchanged, with its line number', { tags: 'slow' }, async () => {
    const cell = fc.string({ unit: fc.constantFrom(...'a,;"\r\n\t é😀'), maxLength: 6 });
    const property = fc.asyncProperty(
      fc.array(cell, { minLength: 1, maxLength: 8 }),
      fc.constantFrom(',', ';', '\t'),
      fc.constantFrom('\n', '\r\n', '\r'),
      async (cells, delimiter, end) => {
        let text = `id${delimiter}t${end}`;
        const expected = cells.map((t, index) => {
          const line = text.split(/\r\n|\r|\n/).length;
          text += `k${index}${delimiter}"${t.replaceAll('"', '""')}"${end.repeat(1 + (index % 2))}`;
          return { line, value: { id: `k${index}`, t } };
        });
        expect((await load(text)).rows).toMatchObject(expected);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 150 });
  });
});

describe('types', () => {
  test('plain decimals become numbers, and empty cells among them null', async () => {
    const { values } = await column(['0', '-12', '1.50', '', '32.302', '-0.0', '9007199254740991']);
    expect(values).toEqual([0, -12, 1.5, null, 32.302, 0, 9007199254740991]);
  });

  test.each([
    '00501',
    '0E8',
    '1e5',
    '+44123',
    '12345678901234567890',
    '9007199254740993',
    '0.12345678901234567890',
    '0x1F',
    '.5',
    '5.',
    'NaN',
    '1,234.5',
  ])('%s keeps its whole column as text', async (code) => {
    const { values, notes } = await column(['12', '', '3.50', code]);
    expect(values).toEqual(['12', '', '3.50', code]);
    expect(notes).toContain(`stays text because of "${code}" on line 5`);
  });

  test.each([
    [';', '1.234'],
    [';', '1,234'],
    ['\t', '1.234'],
    [',', '1,234'],
  ])('with %j between cells, %s is not guessed', async (delimiter, cell) => {
    const { values, notes } = await column([cell, '7'], { delimiter });
    expect(values).toEqual([cell, '7']);
    expect(notes).toMatch(/on line 2 could have .* --decimal point or --decimal comma/);
  });

  test('amounts stay text with a note, and words without one', async () => {
    expect((await column(['$5', '12 €', '3%'])).notes).toContain('because of "$5" on line 2');
    expect((await column(['Ann', 'Bo', '7'])).notes).toBe('');
  });

  test('other cells and columns settle the decimal mark', async () => {
    expect((await column(['1,234', '0,5'], { delimiter: ';' })).values).toEqual([1.234, 0.5]);
    expect((await column(['1.234'])).values).toEqual([1.234]);
    expect((await column(['1.234', '0,5'], { delimiter: ';' })).values).toEqual(['1.234', '0,5']);
    const { values } = await load('id;a;b;c\nk;1,234;2,5;1.234\n');
    expect(values).toEqual([{ id: 'k', a: 1.234, b: 2.5, c: '1.234' }]);
  });

  test('a stated decimal mark allows thousands separators', async () => {
    const german = await column(['1.234', '1.234.567,5', '1\u00a0234,5'], { decimal: 'comma' });
    expect(german.values).toEqual([1234, 1234567.5, 1234.5]);
    expect((await column(['1,234', '1.234'], { decimal: 'point' })).values).toEqual([1234, 1.234]);
    expect((await column(['1,23'], { decimal: 'point' })).values).toEqual(['1,23']);
  });

  test('text and rounding can be asked for', async () => {
    expect((await column(['1.10'], { text: ['X'] })).values).toEqual(['1.10']);
    expect((await column(['1.10'], { text: 'all' })).values).toEqual(['1.10']);
    expect((await column(['0.10000000000000001'], { round: true })).values).toEqual([0.1]);
    await expect(column(['1'], { text: ['y'] })).rejects.toThrow('Give --text one of');
  });
});

describe('refusals', () => {
  test('lists problems by line, counting the lines inside quotes', async () => {
    const text =
      'id,a,b\r\nk,"x\r\ny",1\r\n\r\n,x,1\r\nk,x,1\r\nm,x,1,extra\r\nid,a,b\r\nThe end\r\n';
    const error = await load(text).catch((thrown) => thrown);
    expect(error.code).toBe('INVALID_INPUT');
    expect(error.message.split('\n').map((line: string) => line.split('. ')[0]?.trim())).toEqual([
      'Found 5 problems in standard input',
      'Line 5: The key is missing: "id" is empty',
      'Line 6: The key "k" is already on line 2',
      'Line 7: The row has 4 cells and the header has 3, so "extra" has no column',
      'Line 8: The row repeats the header',
      'Line 9: "The end" is not a row of the table: it has no ","',
    ]);
  });

  test('shows the first ten problems and counts the rest', async () => {
    await expect(load(`id\n${'a\n'.repeat(26)}`)).rejects.toThrow(
      /Found 25 problems.*Line 12: [^\n]*\n {2}…and 15 more\.$/s,
    );
  });

  test('lists the columns when the key is not one', async () => {
    await expect(load('Title\ncode;name;n\n1;a;2\n2;b;3\n3;id;4\n')).rejects.toThrow(
      'There is no column "id". Give --key one of those found: "code", "name" and "n".',
    );
  });

  test('names the line where a bad quote opens', async () => {
    await expect(load('id,t\na,1\n\nb,"x\nc,2\n')).rejects.toThrow('Line 4: A quote is opened');
    await expect(load('id,t\na,"x\nb,"y"\n')).rejects.toThrow('Line 2: A quoted cell is not');
  });

  test.each([
    ['a long key', `${'k'.repeat(4097)},1`, 'Line 3: The key is longer than 4 KiB'],
    ['a value that grows when escaped', `k,${'\x01'.repeat(800_000)}`, 'Line 3: The row is larger'],
    ['an endless quote', `k,"${'x\n'.repeat(2_500_000)}`, 'Line 3: The row is larger'],
    ['endless empty cells', ','.repeat(5_000_000), 'Line 3: The row is larger'],
  ])('refuses %s', { tags: 'slow' }, async (_, row, message) => {
    await expect(load(`id,t\na,1\n${row}`)).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining(message),
    });
  });

  test('an empty file is an error, and a header alone is not', async () => {
    await expect(load(' \n')).rejects.toThrow('standard input is empty');
    expect((await load('id,a\n')).rows).toEqual([]);
  });
});
