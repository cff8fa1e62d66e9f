import { expect, test, vi } from 'vitest';
import { prefixRange } from '../base/range.ts';
import { withKeyFilter } from './key-filter.ts';
import { MemoryStore } from './memory-store.ts';

const one = Uint8Array.of(1);

test('learns a large store a piece at a time, and then spares it the reads of absent keys', async () => {
  const beneath = new MemoryStore();
  await beneath.write(Array.from({ length: 2_000 }, (_, index) => [`k${index}`, one] as const));
  const store = withKeyFilter(beneath, prefixRange('k'), { capacity: 10_000, missesPerScan: 50 });
  const [gets, pages] = [vi.spyOn(beneath, 'get'), vi.spyOn(beneath, 'page')];
  const insertSome = async (round: number) => {
    const keys = Array.from({ length: 100 }, (_, index) => `k${index}/${round}`);
    gets.mockClear();
    for (const key of keys) expect(store.get(key)).toBeUndefined();
    await store.write(keys.map((key) => [key, one]));
    return gets.mock.calls.length;
  };
  expect(await insertSome(0)).toBe(100);
  expect(pages.mock.calls.map(([, limit]) => limit)).toEqual([400]);
  for (let round = 1; round < 60; round++) await insertSome(round);
  expect(await insertSome(60)).toBeLessThan(5);
  for (const [key] of await beneath.page({ ...prefixRange('k'), reverse: false }, 1e6))
    expect(store.get(key)).toBe(one);
});
