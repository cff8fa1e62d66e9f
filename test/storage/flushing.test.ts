import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LevelStore } from '../../src/storage/level-store.ts';
import { importFrom, withMutant } from '../support/mutant.ts';
import { expectCaught } from '../support/seed-search.ts';

test('the simulator catches a disk that skips its flushes', { tags: 'slow' }, async () => {
  await expectCaught('replica', {
    complaint: /not flushed/,
    suits: (plan) => !plan.isEncrypted,
    tamper: ({ machines }) => {
      for (const { disk } of machines) disk.skipsFlushes = true;
    },
  });
});

// The simulated disk stands in for LevelDB, and SIGKILL spares the system's cache: neither sees this.
test('the embedded store asks LevelDB to flush, and one that does not is caught', async () => {
  async function flushesOf(store: typeof LevelStore) {
    const path = mkdtempSync(join(tmpdir(), 'quorate-flush-'));
    onTestFinished(() => rmSync(path, { recursive: true, force: true }));
    const batch = vi.spyOn(ClassicLevel.prototype, 'batch');
    const opened = await store.open(path, { create: true });
    await opened.write(new Map());
    const write = vi.spyOn(Object.getPrototypeOf(batch.mock.results[0]?.value), '_write');
    await opened.write(new Map([['k', Uint8Array.of(1)]]));
    await opened.close();
    const flushes = write.mock.calls.map(([options]) => (options as { sync?: boolean }).sync);
    vi.restoreAllMocks();
    return flushes;
  }
  expect(await flushesOf(LevelStore)).toEqual([true]);
  await withMutant('leveldb-unflushed', async (dist) => {
    const mutant = await importFrom<{ LevelStore: typeof LevelStore }>(
      dist,
      'storage/level-store.js',
    );
    expect(await flushesOf(mutant.LevelStore)).toEqual([false]);
  });
});
