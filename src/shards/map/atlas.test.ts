import { expect, test } from 'vitest';
import { rangeOfKey } from '../../base/range.ts';
import { dataKey } from '../../machine/keys.ts';
import { Atlas } from './atlas.ts';
import { firstMap } from './map.ts';
import { rangeOfPrefix } from './ranges.ts';

test('news of one move says nothing of the other keys', () => {
  const atlas = new Atlas();
  const [moved, other] = [rangeOfKey(dataKey('shop/1')), rangeOfKey(dataKey('depot/1'))];
  atlas.take({ ...firstMap, epoch: 2 });
  atlas.learn(rangeOfPrefix('shop/'), { id: 5, name: 'shop', voters: [] }, 5);
  expect(atlas.epoch).toBe(5);
  expect([[moved], [other], [moved, other]].map((keys) => atlas.epochOf(keys))).toEqual([5, 2, 2]);
  atlas.take({ ...firstMap, epoch: 5 });
  expect(atlas.epochOf([other])).toBe(5);
});
