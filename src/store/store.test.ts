// One suite for every back end.
import 'fake-indexeddb/auto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { pagesOf, prefixRange, type RowSource, type Scan } from '../base/range.ts';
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

// LevelStore keeps its count of writes under '#', below every row of a replica.
const everything = { gte: 'A', lt: '\xff'.repeat(9), reverse: false };

async function rowsOf(source: RowSource, scan: Scan = everything, limit?: number) {
  const rows = [];
  for await (const page of pagesOf(source, scan, limit))
    rows.push(...page.map(([key, value]) => [key, value[0]]));
  return rows;
}

describe.each(Object.entries(backEnds))('the %s store', (_, medium) => {
  test('behaves as a sorted map, and a snapshot as a copy of one', async () => {
    const store = await medium()();
    const model = new Map<string, number>();
    const key = fc
      .string({ unit: fc.constantFrom('\x00', 'a', '\x80', '\xff'), maxLength: 3 })
      .map((rest) => `k${rest}`);
    const changes = fc.array(fc.tuple(key, fc.option(fc.nat(255))), { maxLength: 40 });
    const scans = fc.record({ gte: key, lt: key, reverse: fc.boolean() });
    const property = fc.asyncProperty(
      changes,
      scans,
      fc.integer({ min: 1, max: 200 }),
      async (batch, scan, limit) => {
        const [snapshot, before] = [await store.snapshot(), await rowsOf(store)];
        await store.write(
          new Map(batch.map(([name, byte]) => [name, byte === null ? null : Uint8Array.of(byte)])),
        );
        for (const [name, byte] of batch)
          byte === null ? model.delete(name) : model.set(name, byte);

        const expected = [...model]
          .filter(([name]) => name >= scan.gte && name < scan.lt)
          .sort(([a], [b]) => (a < b ? -1 : 1));
        expect(await rowsOf(store, scan, limit)).toEqual(
          (scan.reverse ? expected.reverse() : expected).slice(0, limit),
        );
        expect(await rowsOf(snapshot)).toEqual(before);
        for (const [name] of batch) {
          expect((await store.get(name))?.[0]).toBe(model.get(name));
          expect((await snapshot.get(name))?.[0]).toBe(before.find(([old]) => old === name)?.[1]);
        }
        snapshot.release();
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 100 });
    await store.close();
  });

  test('gives back the very bytes, whether or not they are text', async () => {
    const store = await medium()();
    const pieces = [
      '61',
      '00',
      'c3a9',
      'efbbbf',
      'efbfbd',
      'f09f9880',
      'c3',
      'eda080',
      'c080',
      'ff',
    ];
    const bytes = (count: number) =>
      fc
        .array(fc.constantFrom(...pieces.slice(0, count)), { maxLength: 4 })
        .map((parts) => Buffer.from(parts.join(''), 'hex'));
    const rows = fc
      .constantFrom(2, 4, 4, 6, pieces.length)
      .chain((count) => fc.array(fc.tuple(bytes(count), bytes(count)), { maxLength: 6 }));
    let round = 0;
    const property = fc.asyncProperty(rows, async (drawn) => {
      const prefix = `k${round++}/`;
      const batch = new Map(drawn.map(([key, value]) => [prefix + key.toString('latin1'), value]));
      await store.write(batch);
      const hex = (found: Iterable<readonly [string, Uint8Array, ...unknown[]]>) =>
        [...found].map(([key, value]) => [key, Buffer.from(value).toString('hex')]).sort();
      const page = await store.page({ ...prefixRange(prefix), reverse: false }, 10);
      expect(hex(page)).toEqual(hex(batch));
      for (const [key, value] of batch)
        expect(Buffer.from((await store.get(key)) as Uint8Array)).toEqual(value);
    });
    await fc.assert(property, { seed: 11, numRuns: 300 });
    await store.close();
  });

  test('keeps its rows when closed, and pages through large ones', async () => {
    const openStore = medium();
    const first = await openStore();
    await first.write(
      new Map(['a', 'b', 'c'].map((key) => [key, new Uint8Array(2 << 20).fill(1)])),
    );
    await first.snapshot();
    await first.close();
    const second = await openStore();
    expect(await rowsOf(second)).toEqual([
      ['a', 1],
      ['b', 1],
      ['c', 1],
    ]);
    await second.close();
  });
});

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
