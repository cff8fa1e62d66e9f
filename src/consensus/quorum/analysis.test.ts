import { expect, test } from 'vitest';
import { Random } from '../../sim/world/random.ts';
import type { CutId, FeedId } from '../ids.ts';
import { winnerOf } from '../rules.ts';
import { analyse } from './analysis.ts';
import { epidemicFigures, oddsWith } from './epidemic.ts';
import { atLeast, type Gate, holds } from './gates.ts';
import { checkIntersection } from './intersection.ts';
import { parseSpec } from './spec.ts';
import { weightedMajority } from './weighted.ts';

const random = new Random(1);
const figuresOf = (gate: Gate, uptimes: number[]) =>
  analyse(gate, uptimes, () => random.fraction());
const hqc = (depth: number) => {
  const levels = (low: number, high: number) =>
    Array.from({ length: depth }, (_, level) => (level < 4 ? low : high));
  return `hqc:${levels(3, 3).join('x')}:r=${levels(2, 1)}:w=${levels(2, 3)}`;
};

type Published = [spec: string, up: number, read: number | undefined, write: number, size?: number];

test.each<Published>([
  ['majority:3', 0.9, 0.972, 0.972],
  ['majority:5', 0.9, 0.99144, 0.99144],
  ['majority:9', 0.9, 0.999109, 0.999109, 5],
  ['grid:3x4', 0.9, 0.996006, 0.990692],
  ['hqc:3x3', 0.9, 0.997692, 0.997692],
  ['hqc:3x3:r=1,2:w=3,2', 0.9, 0.999997, 0.819482],
  ['hgrid:2x2,2x2', 0.9, 0.999208, 0.994201],
  ['tree:3x3:r=1,2:w=3,2', 0.9, 0.999998, 0.86121],
  ['tree:3x3:r=2,2:w=2,2', 0.9, 0.995669, 0.995669],
  ['general:3x4:a=1,4:b=3,1', 0.9, 0.999921, 0.990692],
  ['general:3x3:a=1,2:b=3,2', 0.9, undefined, 0.819482],
  ['dspace:3x3', 0.9, 0.980097, 0.97732, 5],
  ['dspace:9x9', 0.7, 0.309758, 0.309709, 17],
  ['dspace:9x81', 0.7, 0.964436, 0.962902, 89],
  ['dspace:3x27', 0.7, 0.999988, 0.477577],
  ['grid:81x9', 0.9, undefined, 0.001768],
  ['grid:9x9', 0.7, 0.999823, 0.309709],
  [hqc(4), 0.7, 0.995414, 0.995414, 16],
  [hqc(6), 0.7, undefined, 0.959474, 144],
  [hqc(8), 0.7, undefined, 0.68913, 1296],
])('%s at %d has the published availability', expectAvailability);

test.each<Published>([
  ['dspace:9x729', 0.7, 1, 0.985753, 737],
  ['dspace:9x6561', 0.7, undefined, 0.87885, 6569],
  ['dspace:27x243', 0.7, 0.015842, 0.015842],
  [hqc(10), 0.7, undefined, 0.035052, 11664],
])('%s at %d has the published availability', { tags: 'slow' }, expectAvailability);

function expectAvailability(...[spec, up, read, write, writeSize]: Published) {
  const rule = parseSpec(spec);
  const uptimes = rule.members.map(() => up);
  const writes = figuresOf(rule.write, uptimes);
  expect(writes.availability).toBeCloseTo(write, 6);
  if (read) expect(figuresOf(rule.read, uptimes).availability).toBeCloseTo(read, 6);
  if (writeSize) expect(writes.smallest).toHaveLength(writeSize);
}

test('a blind write to the hierarchical grid has the published availability', () => {
  const { write, members } = parseSpec('hqc:2x2x2x2:w=2,1,2,1');
  const uptimes = members.map(() => 0.9);
  expect(figuresOf(write, uptimes).availability).toBeCloseTo(0.994974, 6);
});

test('members of one site fail together', () => {
  const sites = [0, 3, 6].map((first) => ({ members: [first, first + 1, first + 2], up: 0.9 }));
  const uptimes = new Array(9).fill(1);
  const of = (spec: string) => analyse(parseSpec(spec).write, uptimes, Math.random, sites);
  expect(of('sites:3/3/3').availability).toBeCloseTo(0.972, 12);
  expect(of('grid:3x3').availability).toBeCloseTo(0.729, 12);
});

const subsets = (size: number) => Array.from({ length: 2 ** size }, (_, bits) => bits);
const isIn = (bits: number) => (member: number) => (bits & (1 << member)) !== 0;
const sizeOf = (bits: number) => bits.toString(2).replaceAll('0', '').length;

function expectAsEnumerated(gate: Gate, size: number) {
  const uptimes = Array.from({ length: size }, () => random.fraction());
  const quorums = subsets(size).filter((bits) => holds(gate, isIn(bits)));
  const blockers = subsets(size)
    .filter((bits) => !holds(gate, isIn(~bits)))
    .map(sizeOf);
  const chanceOf = (bits: number) =>
    uptimes.reduce((all, up, member) => all * (isIn(bits)(member) ? up : 1 - up), 1);
  const { availability, smallest = [], blocker = [], blockers: count } = figuresOf(gate, uptimes);
  expect(availability).toBeCloseTo(
    quorums.reduce((sum, bits) => sum + chanceOf(bits), 0),
    12,
  );
  expect([smallest.length, blocker.length, count]).toEqual([
    Math.min(...quorums.map(sizeOf)),
    Math.min(...blockers),
    blockers.filter((other) => other === blocker.length).length,
  ]);
  expect([
    holds(gate, (member) => smallest.includes(member)),
    holds(gate, (member) => !blocker.includes(member)),
  ]).toEqual([true, false]);
}

test.each([
  'weighted:a=3,b=2,c=2,d=0,e=1:r=3:w=6',
  'primary:3',
  'rowa:4',
  'ring:6',
  'ring:7',
  'grid:3x3:7',
  'grid:2x3:a,-,b,c,d,e',
  'sites:3/3/1',
  'hqc:2x3',
  'hgrid:2x1,2x2',
  'tree:3x2',
  'dspace:2x4',
  'dspace:7',
  'dspace:10:ratio=2',
  'multi:a=2/0,b=1/1,c=0/2:t=2,2:l=2',
  'coterie:a,b/a,c/b,c,d:a,b/b,c',
])('%s is safe, and its figures are those of trying every failure', (spec) => {
  const rule = parseSpec(spec);
  checkIntersection(rule);
  for (const gate of [rule.read, rule.write]) expectAsEnumerated(gate, rule.members.length);
});

test('on random gates, the figures and the verdict are those of trying every failure', {
  tags: 'slow',
}, () => {
  const draw = (depth: number): Gate => {
    if (depth === 0) return random.integer(0, 5);
    const parts = Array.from({ length: random.integer(2, 4) }, () =>
      draw(random.integer(0, depth - 1)),
    );
    const weights = parts.map(() => random.integer(1, 3));
    return atLeast(
      random.integer(
        1,
        weights.reduce((sum, weight) => sum + weight),
      ),
      parts,
      weights,
    );
  };
  const verdicts = new Set<boolean>();
  for (let round = 0; round < 60; round++) {
    const [read, write] = [draw(3), draw(3)];
    expectAsEnumerated(write, 6);
    const isSafe = !subsets(6).some(
      (bits) =>
        holds(write, isIn(bits)) && [read, write].some((other) => holds(other, isIn(~bits))),
    );
    const check = expect(() => checkIntersection({ members: [...'abcdef'], read, write }));
    (isSafe ? check.not : check).toThrow('share no member');
    verdicts.add(isSafe);
  }
  expect(verdicts.size).toBe(2);
});

test.each([
  ['weighted:1,1,1,1:w=2', /write quorum \{\d, \d\} and the write quorum \{\d, \d\}/],
  ['weighted:a=1,b=1,c=1:r=1', /write quorum \{\w, \w\} and the read quorum \{\w\}/],
  ['coterie:a,b/c,d/a,c', /\{(a, b|c, d)\} and the write quorum \{(a, b|c, d)\}/],
  ['multi:2/0/2/2,3/1/0/0,0/1/0/2,1/0/1/1,1/0/1/1,0/1/2/2:t=5,3,5,5:l=1', /share no member/],
  ['weighted:1,1:w=3', /has no quorum/],
  ['grid:3x4:13', /12 places, and 13 members/],
  ['majority:a,b,a', /names "a" twice/],
  ['dspace:9x9x9', /where 2 sizes belong/],
  ['tree:99x99', /more than 20 levels/],
  ['grid:9999x9999', /at most 100,000 members/],
  ['ring:5:r=2', /"r=2" left over/],
  ['constructor:3', /no kind of rule/],
])('%s is refused', (spec, words) => {
  expect(() => checkIntersection(parseSpec(spec))).toThrow(words);
});

test.each([
  ['majority:5', 3 / 5],
  ['grid:3x3', 5 / 9],
  ['primary:3', 1],
  ['weighted:2,1,1,1', 3 / 5],
])('the load of %s is bracketed closely', (spec, load) => {
  const { write, members } = parseSpec(spec);
  const [least = 0, most = 0] =
    figuresOf(
      write,
      members.map(() => 1),
    ).load ?? [];
  expect([least <= load + 1e-9, load <= most + 1e-9, most - least < 0.01]).toEqual([
    true,
    true,
    true,
  ]);
});

test('a rule that is too large is sampled, and the truth lies near', { tags: 'slow' }, () => {
  const { write, members } = parseSpec('majority:4001');
  const { availability, error } = figuresOf(
    write,
    members.map(() => 0.5),
  );
  expect(error).toBeGreaterThan(0);
  // The error is a 95% interval, which one seed in twenty misses.
  expect(Math.abs(availability - 0.5)).toBeLessThan(2 * error);
});

test.each([4, 5])(
  "the epidemic odds for %d voters are those of every set of votes, under the replica's own rule",
  (voters) => {
    const feeds = Array.from({ length: voters }, (_, index) => String(index) as FeedId);
    const quorums = weightedMajority(feeds.map((feed) => [feed, 1]));
    for (const proposals of [1, 2, 3]) {
      const tallies = Array.from({ length: voters + 1 }, () => ({
        all: 0,
        wins: 0,
        majorities: 0,
        repeats: 0,
      }));
      for (let code = 0; code < (proposals + 1) ** voters; code++) {
        const choices = [...code.toString(proposals + 1).padStart(voters, '0')];
        const votes = new Map(
          feeds.flatMap((feed, index) =>
            choices[index] === '0' ? [] : [[feed, choices[index] as CutId] as const],
          ),
        );
        const lead = Math.max(
          0,
          ...[...votes.values()].map(
            (choice) => choices.filter((other) => other === choice).length,
          ),
        );
        const tally = tallies[votes.size] as (typeof tallies)[number];
        tally.all++;
        tally.wins += Number(winnerOf({ votes, verdicts: new Map() }, quorums) !== undefined);
        tally.majorities += Number(2 * lead > voters);
        tally.repeats += Number(2 * (lead + voters - votes.size) <= voters);
      }
      for (const [votes, { all, wins, majorities, repeats }] of tallies.entries()) {
        const odds = (coterie: 'majority' | 'plurality') =>
          oddsWith(votes, coterie, { voters, proposals });
        expect(odds('plurality')).toEqual({ decides: expect.closeTo(wins / all, 12), repeats: 0 });
        expect(odds('majority')).toEqual({
          decides: expect.closeTo(majorities / all, 12),
          repeats: expect.closeTo(repeats / all, 12),
        });
      }
    }
  },
);

test('the chance of a majority within some rounds is that of playing them, and tends to the availability', () => {
  const setting = { voters: 5, proposals: 3, up: 0.9, apart: 0.4 };
  const { availability, within } = epidemicFigures('majority', setting, 80);
  expect(within.at(-1)).toBeCloseTo(availability, 6);
  let decided = 0;
  for (let trial = 0; trial < 20_000; trial++) {
    const alive = Array.from({ length: 5 }).filter(() => random.chance(setting.up)).length;
    let [counts, heard] = [[0, 0, 0], 0];
    for (let round = 0; round < 4 && Math.max(...counts) < 3; round++) {
      for (let left = alive - heard; left > 0; left--) {
        if (random.chance(setting.apart)) continue;
        const choice = random.integer(0, 2);
        counts[choice] = (counts[choice] as number) + 1;
        heard++;
      }
      if (Math.max(...counts) + 5 - heard < 3) [counts, heard] = [[0, 0, 0], 0];
    }
    decided += Number(Math.max(...counts) >= 3);
  }
  expect(decided / 20_000).toBeCloseTo(within[3] as number, 1.7);
});
