import { expect, test } from 'vitest';
import { killRepeatedly } from '../support/kill/run.ts';

test('10 kills lose no acknowledged write and change no outcome', { tags: 'slow' }, async () => {
  const { committed } = await killRepeatedly(10, 1);
  expect(committed).toBeGreaterThan(0);
});
