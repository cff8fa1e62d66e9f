import { expect, test } from 'vitest';
import { Random } from '../../sim/world/random.ts';
import { checkIntersection } from './intersection.ts';
import { pickMembers } from './picking.ts';
import { rezoned, zonedRule, zoneLines } from './zones.ts';

const numbered = (count: number) => Array.from({ length: count }, (_, index) => String(index));

test('every number of members makes a safe rule in which each has a part', () => {
  for (let count = 1; count <= 40; count++) {
    for (const ratioBits of [0, 1, 4]) {
      const rule = zonedRule(numbered(count), ratioBits);
      expect(rule.members.toSorted()).toEqual(numbered(count).sort());
      checkIntersection(rule);
    }
  }
});

test.each([0, 2, 4, 6, 8])(
  'at a ratio of 2^%d, quorums are within twice their ideal size',
  (ratioBits) => {
    const ratio = 2 ** ratioBits;
    for (let count = ratio; count <= 4_000; count = Math.ceil(count * 1.1)) {
      const [length, lines] = [Math.sqrt(count / ratio), Math.sqrt(count * ratio)];
      const write = pickMembers(zonedRule(numbered(count), ratioBits).write, () => 1) ?? [];
      const goodness = [
        ...zoneLines(count, ratioBits).map((line) => line.length / length),
        write.length / (length + lines - 1),
      ];
      expect(Math.min(...goodness)).toBeGreaterThanOrEqual(0.5);
      expect(Math.max(...goodness)).toBeLessThanOrEqual(2);
    }
  },
);

test('a join moves nobody, and a departure at most one', () => {
  const random = new Random('zones');
  let owners = numbered(20);
  for (let step = 0; step < 300; step++) {
    const leaver = owners.length > 1 && random.chance(0.5) ? random.pick(owners) : undefined;
    const voters = leaver ? owners.filter((one) => one !== leaver) : [...owners, `j${step}`];
    const next = rezoned(owners, random.shuffled(voters));
    const moved = owners.filter((one, place) => one !== leaver && next[place] !== one);
    expect(next.toSorted()).toEqual(voters.toSorted());
    expect(moved.length).toBeLessThanOrEqual(leaver ? 1 : 0);
    owners = next;
  }
});
