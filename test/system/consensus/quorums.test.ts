import { expect, test } from 'vitest';
import {
  measureAvailability,
  measureRead,
  sampleRules,
} from '../../../src/research/papers/quorums.ts';

test.each(sampleRules)(
  'under %s, replicas are as available as the planner says',
  async (...sample) => {
    const trials = 40;
    const { planned, reads, writes, surprises } = await measureAvailability('test', sample, trials);
    expect(surprises).toBe(0);
    for (const [count, chance] of [
      [reads, planned.read],
      [writes, planned.write],
    ] as const)
      expect(Math.abs(count - trials * chance)).toBeLessThan(
        1 + 3 * Math.sqrt(trials * chance * (1 - chance)),
      );
  },
);

test.each([
  ['majority', 41],
  ['dspace:9x9', 9],
  ['dspace', 8],
])('among 81 members under %s, a fresh read needs %d and writes nothing', async (spec, members) => {
  expect(await measureRead('test', [spec, 81])).toEqual({ members, diskWrites: 0 });
});
