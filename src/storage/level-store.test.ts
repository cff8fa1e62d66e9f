import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { storeError } from './level-files.ts';
import { LevelStore } from './level-store.ts';
import { maskDamagedBlocks } from './table-format.ts';

/** One table, with enough blocks that its index is compressed. */
async function storeWithTable() {
  const path = mkdtempSync(join(tmpdir(), 'quorate-store-'));
  onTestFinished(() => rmSync(path, { recursive: true }));
  const store = await LevelStore.open(path, { create: true });
  const keys = Array.from({ length: 40 }, (_, index) => `${'key'.repeat(30)}${index}`);
  await store.write(new Map(keys.map((key) => [key, new Uint8Array(2_100)])));
  await store.reclaim({ gte: '\x00', lt: '\xff' });
  await store.close();
  const table = readFileSync(
    join(path, `${readdirSync(path).find((name) => name.endsWith('.ldb'))}`),
  );
  return { path, table, keys };
}

test('a change to any byte of a table is noticed, except in the padding of its footer', async () => {
  const { table } = await storeWithTable();
  expect(maskDamagedBlocks(table)).toBeUndefined();
  const unnoticed = [...table.entries()].filter(
    ([index, byte]) => !maskDamagedBlocks(Buffer.from(table).fill(byte ^ 1, index, index + 1)),
  );
  expect(unnoticed.filter(([index, byte]) => byte !== 0 || index < table.length - 48)).toEqual([]);
});

test('a table that a crash left half written is no damage', async () => {
  const { path, table, keys } = await storeWithTable();
  writeFileSync(join(path, '000099.ldb'), table.subarray(0, 500));
  const store = await LevelStore.open(path, { create: false });
  await store.write(new Map([['new', Uint8Array.of(1)]]));
  expect([store.get(`${keys[0]}`)?.length, await store.findFlaws()]).toEqual([2_100, []]);
  await store.close();
});

test('a failure is not taken for damage because of a word in the path', () => {
  const error = new Error('IO error: corruption-study/LOG: Permission denied');
  expect(storeError('read', 'corruption-study', error).code).toBe('STORAGE');
});
