// PostgreSQL has the same suite, in test/system/storage/postgres.test.ts.
import 'fake-indexeddb/auto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { rowsOf, storeSuite } from '../../test/support/store-suite.ts';
import { prefixRange } from '../base/range.ts';
import { openDatabase } from '../browser/indexed-db.ts';
import { IndexedStore } from '../browser/indexed-store.ts';
import { withChecksums } from './checked-store.ts';
import { EncryptedStore } from './encrypted-store.ts';
import { withKeyFilter } from './key-filter.ts';
import { LevelStore } from './level-store.ts';
import { MemoryStore } from './memory-store.ts';
import type { Store } from './store.ts';

/** Each makes a medium, and returns the way to open it. */
const backEnds: Record<string, () => () => Promise<Store>> = {
  memory() {
    const store = new MemoryStore();
    return async () => store;
  },
  filtered() {
    const store = new MemoryStore();
    return async () => withKeyFilter(store, prefixRange('k'), { capacity: 30, missesPerScan: 1 });
  },
  indexedDb() {
    const name = crypto.randomUUID();
    return async () => IndexedStore.open(await openDatabase(name));
  },
  encrypted() {
    const store = new MemoryStore();
    return () => EncryptedStore.open(store, new Uint8Array(32));
  },
  level() {
    const path = mkdtempSync(join(tmpdir(), 'quorate-store-'));
    onTestFinished(() => rmSync(path, { recursive: true, force: true }));
    return async () =>
      withChecksums(await LevelStore.open(path, { create: !existsSync(join(path, 'CURRENT')) }));
  },
};

describe.each(Object.entries(backEnds))('the %s store', (_, medium) => storeSuite(medium));

test('only the last to open an IndexedDB store can write to it', async () => {
  const openStore = (backEnds.indexedDb as (typeof backEnds)[string])();
  const [first, second] = [await openStore(), await openStore()];
  await expect(first.write([['a', Uint8Array.of(1)]])).rejects.toThrow(
    'Another tab has taken over',
  );
  await expect(first.recover()).rejects.toThrow('Another tab has taken over');
  await second.write([['b', Uint8Array.of(2)]]);
  expect(await rowsOf(second)).toEqual([['b', 2]]);
});
