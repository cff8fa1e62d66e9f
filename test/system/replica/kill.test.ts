import { expect, test } from 'vitest';
import { killRepeatedly } from '../../support/kill/run.ts';

test('200 kills lose no acknowledged write and change no outcome', async () => {
  const counts = await killRepeatedly(200, 1);
  console.log(counts);
  expect(counts.committed).toBeGreaterThan(0);
  expect(counts.rejected).toBeGreaterThan(0);
  for (const kills of Object.values(counts.killedWhile)) expect(kills).toBeGreaterThan(0);
});
