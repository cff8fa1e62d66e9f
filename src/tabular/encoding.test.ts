import { Readable } from 'node:stream';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { checkFile } from './import-file.ts';
import { blockBytes } from './input-file.ts';

async function load(bytes: Uint8Array, encoding?: string) {
  const file = await checkFile(Readable.from([bytes]), { key: 'id', value: 'name', encoding });
  const names: unknown[] = [];
  for await (const batch of file.batches()) names.push(...batch.map((row) => row.value));
  await file.close();
  return { ...file.plan, names };
}

function table(names: string[], encoding: string, addBOM = false): Buffer {
  const rows = names.map((name, index) => `k${index},${name}\r\n`);
  return iconv.encode(`id,name\r\n${rows.join('')}`, encoding as iconv.Encoding, { addBOM });
}

test.each([
  ['utf-8', false],
  ['utf-8', true],
  ['utf-16le', false],
  ['utf-16le', true],
  ['utf-16be', false],
  ['utf-16be', true],
  ['utf-32le', true],
])('reads %s (byte-order mark: %s)', async (encoding, mark) => {
  const names = ['Zoë', '東京都千代田区', '😀\ufffd'];
  expect(await load(table(names, encoding, mark))).toMatchObject({ encoding, names, notes: [] });
});

test.each([
  ['Müller', 'Größe', '5 €'],
  ['São João', 'informação', '1.º'],
  ['l’été', '« déjà »', 'Œuvre – “x”'],
  ['Þórður', 'Hyvää yötä', 'Ærø'],
  ['20 °C', '3 m²', '£5', 'ÉCOLE', '¿Qué?'],
])('reads %s as windows-1252, with a note', async (...names) => {
  const found = await load(table(names, 'windows-1252'));
  expect(found.names).toEqual(names);
  expect(found.notes).toEqual([expect.stringContaining('read as windows-1252: line 2 has')]);
});

test.each([
  ['windows-1251', 'Москва'],
  ['windows-1253', 'Αθήνα'],
  ['windows-1250', 'Wrocław'],
  ['shift_jis', '東京タワー'],
  ['gbk', '北京市'],
  ['euc-kr', '서울특별시'],
  ['cp850', 'Müller'],
  ['macintosh', 'José'],
])('stops at %s, shows that reading, and takes it when named', async (encoding, name) => {
  const bytes = table(['plain', name], encoding);
  await expect(load(bytes)).rejects.toThrow(new RegExp(`Line 3 reads .*"${name}" in ${encoding}`));
  expect((await load(bytes, encoding)).names).toEqual(['plain', name]);
});

test('names the damaged line of a UTF-8 file, however late', async () => {
  const good = table(['Zoë', ...Array<string>(20_000).fill('plain')], 'utf-8');
  const bytes = Buffer.concat([good, Buffer.from('z,Jos\xe9\r\n', 'latin1')]);
  await expect(load(bytes)).rejects.toThrow('line 20003 has bytes that are not: "Jos\ufffd"');
});

test('does not fall back from a stated encoding', async () => {
  const western = table(['a', 'José'], 'windows-1252');
  await expect(load(western, 'UTF8')).rejects.toThrow('line 3 has bytes that are not');
  await expect(load(western, 'shift_jis')).rejects.toThrow('Line 3 of standard input is not valid');
  await expect(load(western, 'klingon')).rejects.toThrow('no encoding called "klingon"');
  await expect(load(table(['a'], 'utf-8', true), 'gbk')).rejects.toThrow(
    'byte-order mark of utf-8',
  );
});

test('refuses damaged UTF-16', async () => {
  await expect(load(table(['a', '\ud800x'], 'utf-16le', true))).rejects.toThrow('Line 3');
  const cut = table(['a'], 'utf-16le', true).subarray(0, -1);
  await expect(load(cut)).rejects.toThrow('is not valid utf-16le');
});

test.each(['utf-8', 'utf-16be'])('%s characters may straddle blocks', async (encoding) => {
  for (let shift = 0; shift < 4; shift++) {
    const names = ['x'.repeat(shift) + '😀'.repeat(blockBytes / 4)];
    expect((await load(table(names, encoding))).names).toEqual(names);
  }
});

test('a NUL in UTF-8 text does not make it UTF-16', async () => {
  expect((await load(table(['a\0', 'b\0\0\0'], 'utf-8'))).names).toEqual(['a\0', 'b\0\0\0']);
});

test('says what a workbook is', async () => {
  await expect(load(Buffer.from('PK\x03\x04...'))).rejects.toThrow('Save the sheet as CSV');
});
