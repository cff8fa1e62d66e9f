import { appendFile, mkdtemp, open, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterAll, expect, test } from 'vitest';
import { encodeValue } from '../machine/value.ts';
import { type BatchOptions, type CheckedFile, checkFile } from './import-file.ts';
import type { Row } from './types.ts';

const folder = await mkdtemp(join(tmpdir(), 'quorate-tabular-'));
afterAll(() => rm(folder, { recursive: true }));

async function sample(name: string, rows: number): Promise<string> {
  const lines = Array.from({ length: rows }, (_, n) => `k${n},"é ""${n}""",${n % 3 ? n : ''}\n`);
  await writeFile(join(folder, name), `id,text,n\n${lines.join('')}`);
  return join(folder, name);
}

async function batchesOf(file: CheckedFile, options?: BatchOptions): Promise<Row[][]> {
  const batches: Row[][] = [];
  for await (const batch of file.batches(options)) batches.push(batch);
  await file.close();
  return batches;
}

test('plans, reports progress, and batches by rows', async () => {
  const progress: number[] = [];
  const onProgress = (bytes: number) => progress.push(bytes);
  const file = await checkFile(await sample('plan.csv', 10_500), { key: 'id', onProgress });
  expect(file.plan).toMatchObject({ format: 'csv', delimiter: ',', rows: 10_500, notes: [] });
  expect(file.plan.columns.map((column) => column.type)).toEqual(['text', 'text', 'number']);
  expect(progress).toEqual([128 * 1024, file.plan.fileBytes]);

  const batches = await batchesOf(file);
  expect(batches.map((batch) => batch.length)).toEqual([...Array(10).fill(1000), 500]);
  const rows = batches.flat();
  expect(rows.filter((row) => row.bytes < row.key.length + encodeValue(row.value).length)).toEqual(
    [],
  );
  expect(rows.reduce((sum, row) => sum + row.bytes, 0)).toBe(file.plan.dataBytes);
});

test('batches by bytes, and gives a large row a batch of its own', async () => {
  const path = join(folder, 'sizes.csv');
  await writeFile(path, `id,t\na,1\nb,2\nc,${'x'.repeat(500)}\nd,4\n`);
  const batches = await batchesOf(await checkFile(path, { key: 'id' }), { maxBytes: 100 });
  expect(batches.map((batch) => batch.map((row) => row.key).join(''))).toEqual(['ab', 'c', 'd']);
});

test('notices a change between the passes before the first row', async () => {
  const path = await sample('grown.csv', 3);
  const file = await checkFile(path, { key: 'id' });
  await appendFile(path, 'k0,again,1\n');
  await expect(file.batches().next()).rejects.toThrow('changed while it was being read');
  await file.close();
});

test('hands on no row that changed during the second pass', async () => {
  const path = await sample('edited.csv', 10_000);
  const file = await checkFile(path, { key: 'id' });
  const seen: Row[] = [];
  const reading = async () => {
    for await (const batch of file.batches()) {
      seen.push(...batch);
      const handle = await open(path, 'r+');
      await handle.write('EDITED', 200_000);
      await handle.close();
    }
  };
  await expect(reading()).rejects.toThrow('changed while it was being read');
  expect(seen.length).toBeGreaterThan(0);
  expect(JSON.stringify(seen)).not.toContain('EDITED');
  await file.close();
});

test('says why a path cannot be read', async () => {
  await expect(checkFile(join(folder, 'no.csv'), { key: 'id' })).rejects.toThrow('no such file');
  await expect(checkFile(folder, { key: 'id' })).rejects.toThrow('it is a folder');
});

test('stops waiting for a silent stream when aborted', async () => {
  const controller = new AbortController();
  const checking = checkFile(new PassThrough(), { key: 'id', signal: controller.signal });
  controller.abort();
  await expect(checking).rejects.toMatchObject({ code: 'ABORTED' });
});
