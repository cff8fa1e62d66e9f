// One suite for every back end.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pagesOf, prefixRange, type RowSource, type Scan } from '../../src/base/range.ts';
import type { Store } from '../../src/storage/store.ts';

// LevelStore keeps its count of writes under '#', below every row of a replica.
const everything = { gte: 'A', lt: '\xff'.repeat(9), reverse: false };

export async function rowsOf(source: RowSource, scan: Scan = everything, limit?: number) {
  const rows = [];
  for await (const page of pagesOf(source, scan, limit))
    rows.push(...page.map(([key, value]) => [key, value[0]]));
  return rows;
}

/** `medium` makes one, and returns the way to open it. */
export function storeSuite(medium: () => () => Promise<Store>) {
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

  test('orders keys that are long, and share all but their ends', async () => {
    const store = await medium()();
    const key = fc
      .tuple(
        fc.constantFrom(0, 1_021, 1_022, 6_000),
        fc.string({ unit: fc.constantFrom('\x00', 'a', '\xff'), maxLength: 3 }),
      )
      .map(([length, end]) => `k${'a'.repeat(length)}${end}`);
    const model = new Set<string>();
    const changes = fc.array(fc.tuple(key, fc.boolean()), { maxLength: 20 });
    const property = fc.asyncProperty(
      changes,
      fc.record({ gte: key, lt: key, reverse: fc.boolean() }),
      async (batch, scan) => {
        await store.write(
          new Map(batch.map(([name, isPut]) => [name, isPut ? Uint8Array.of(1) : null])),
        );
        for (const [name, isPut] of batch) isPut ? model.add(name) : model.delete(name);
        const expected = [...model].filter((name) => name >= scan.gte && name < scan.lt).sort();
        expect((await rowsOf(store, scan)).map(([name]) => name)).toEqual(
          scan.reverse ? expected.reverse() : expected,
        );
      },
    );
    await fc.assert(property, { seed: 13, numRuns: 80 });
    await store.close();
  });
}
