import { expect, test } from 'vitest';
import { rangeOfKey } from '../../base/range.ts';
import { dataKey } from '../../machine/keys.ts';
import { firstMap } from './map.ts';
import { MapCache } from './map-cache.ts';
import { rangeOfPrefix } from './ranges.ts';

test('news of one move says nothing of the other keys', () => {
  const mapCache = new MapCache();
  const [moved, other] = [rangeOfKey(dataKey('shop/1')), rangeOfKey(dataKey('depot/1'))];
  mapCache.take({ ...firstMap, epoch: 2 });
  mapCache.learn(rangeOfPrefix('shop/'), { id: 5, name: 'shop', voters: [] }, 5);
  expect(mapCache.epoch).toBe(5);
  expect([[moved], [other], [moved, other]].map((keys) => mapCache.epochOf(keys))).toEqual([
    5, 2, 2,
  ]);
  mapCache.take({ ...firstMap, epoch: 5 });
  expect(mapCache.epochOf([other])).toBe(5);
});
