import { expect, test } from 'vitest';
import { fits, matches, noResources, plus, queryFor } from './fit.ts';

const size = { cpus: 4, memoryMb: 800, diskMb: 100 };
const profile = {
  ...size,
  id: 'a',
  platform: 'linux-x64',
  labels: ['gpu', 'ssd'],
  speed: 1,
  allows: ['ann'],
};
const needs = { ...size, labels: [], submitter: 'ann' };
const busy = {
  profile,
  load: { waiting: 0, running: 1, free: { ...size, cpus: 1 }, demand: noResources },
};

test.each([
  [{}, true],
  [{ cpus: 5 }, false],
  [{ memoryMb: 801 }, false],
  [{ diskMb: 101 }, false],
  [{ platform: 'linux' }, true],
  [{ platform: 'linux-x64' }, true],
  [{ platform: 'lin' }, false],
  [{ platform: 'linux-arm64' }, false],
  [{ labels: ['ssd', 'gpu'] }, true],
  [{ labels: ['gpu', 'fpga'] }, false],
  [{ submitter: 'bob' }, false],
])('a job with %j fits, and its query matches: %s', (change, expected) => {
  expect(fits({ ...needs, ...change }, profile)).toBe(expected);
  expect(matches(queryFor({ ...needs, ...change }), busy)).toBe(expected);
});

test.each([
  [{}, true],
  [{ min: { cpus: 4 }, max: { cpus: 4 } }, true],
  [{ max: { memoryMb: 799 } }, false],
  [{ free: { cpus: 1 } }, true],
  [{ free: { cpus: 2 } }, false],
])('the query %j matches: %s', (query, expected) => {
  expect(matches(query, busy)).toBe(expected);
});

test('a sum holds only resources', () => {
  expect(plus(profile, needs, -1)).toEqual(noResources);
});
