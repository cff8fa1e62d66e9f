import { expect, test } from 'vitest';
import { Random } from '../../sim/world/random.ts';
import { isWithin, noResources, plus } from './fit.ts';
import { type Entry, LocalQueue, packingScore } from './local-queue.ts';

const capacity = { cpus: 4, memoryMb: 400, diskMb: 0 };

function setUp(options?: { backfills: boolean }) {
  const queue = new LocalQueue(capacity, options);
  const granted: string[] = [];
  let order = 0;
  const add = (id: string, cpus: number, more: Partial<Entry> = {}) => {
    const needs = { ...noResources, cpus };
    queue.add({
      id,
      order: order++,
      needs,
      bypassed: 0,
      onGranted: () => granted.push(id),
      ...more,
    });
  };
  return { queue, granted, add };
}

test('grants by order, not by arrival', () => {
  const { queue, granted, add } = setUp();
  add('running', 4);
  add('young', 4);
  add('old', 4, { order: -1 });
  queue.remove('running');
  expect(granted).toEqual(['running', 'old']);
});

test('a job passes the first in line only if it has been passed as often', () => {
  const { granted, add } = setUp();
  add('running', 1);
  add('large', 4);
  add('small', 1);
  add('fresh', 1);
  add('migrant', 1, { bypassed: 1 });
  expect(granted).toEqual(['running', 'small', 'migrant']);
});

test('nothing passes without backfilling', () => {
  const { granted, add } = setUp({ backfills: false });
  add('running', 1);
  add('large', 4);
  add('small', 1);
  expect(granted).toEqual(['running']);
});

test('an older entry takes what a revocable one holds, unless that is pinned', () => {
  const { queue, granted, add } = setUp();
  add('rank', 4, { onRevoked: () => granted.push('revoked') });
  queue.pin('rank');
  add('old', 4, { order: -1 });
  expect(granted).toEqual(['rank']);
  queue.unpin('rank');
  queue.remove('old');
  expect(granted).toEqual(['rank', 'revoked', 'old', 'rank']);
});

test('prefers the job that fills the worker evenly', () => {
  const score = (cpus: number, memoryMb: number) =>
    packingScore({ cpus, memoryMb, diskMb: 0 }, capacity, capacity);
  expect(score(2, 200)).toBeLessThan(score(3, 100));
  expect(score(3, 300)).toBeLessThan(score(2, 200));
  expect(score(0, 0)).toBe(1);
});

test('fractions of a core leave nothing behind', () => {
  const random = new Random('fractions');
  const { queue, add } = setUp();
  for (let round = 0; round < 50; round++) {
    const ids = ['a', 'b', 'c', 'd', 'e', 'f', 'g'];
    for (const id of ids) add(id, random.integer(1, 19) / 10);
    for (const id of random.shuffled(ids)) queue.remove(id);
    expect(queue.load).toEqual({ waiting: 0, running: 0, free: capacity, demand: noResources });
  }
});

test('is never overcommitted, and never idle while the first in line fits', () => {
  const random = new Random('queue');
  const { queue, add } = setUp();
  const present = new Map<string, typeof capacity>();
  for (let step = 0; step < 2_000; step++) {
    if (present.size > random.integer(0, 12)) {
      const id = random.pick([...present.keys()]);
      present.delete(id);
      queue.remove(id);
    } else {
      const needs = { cpus: random.integer(1, 4), memoryMb: random.integer(0, 400), diskMb: 0 };
      const onRevoked = random.chance(0.3) ? () => {} : undefined;
      present.set(`${step}`, needs);
      add(`${step}`, 0, { needs, order: step - random.integer(0, 20), onRevoked });
    }
    const used = [...present]
      .filter(([id]) => queue.isGranted(id))
      .reduce((sum, [, needs]) => plus(sum, needs), noResources);
    const [first] = queue.waiting;
    expect(isWithin(used, capacity)).toBe(true);
    expect(plus(used, queue.load.free)).toEqual(capacity);
    expect(first !== undefined && isWithin(first.needs, queue.load.free)).toBe(false);
  }
});
