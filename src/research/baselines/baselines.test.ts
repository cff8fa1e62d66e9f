import { describe, expect, it } from 'vitest';
import { Random } from '../../sim/world/random.ts';
import { baselineNames, contenders } from '../contenders.ts';
import { upTo } from '../lists.ts';
import { measure } from '../measure.ts';
import type { Protocol, Schedule, ScheduledEvent } from '../model.ts';
import { shipped } from '../shipped.ts';
import { connectedMajority } from './connected-majority.ts';
import { deno } from './deno.ts';
import { golding } from './golding.ts';
import { hollidayOptimistic } from './holliday-optimistic.ts';
import { hollidayQuorum } from './holliday-quorum.ts';
import { hollidayWriteAll } from './holliday-write-all.ts';
import { limit } from './limit.ts';
import { pluralityWinner } from './plurality.ts';
import { primaryCopy } from './primary-copy.ts';
import { vvwv } from './vvwv.ts';

/**
 * Steps happen at times 0, 1, …, and `+` joins events of one step. `w1` is a write on device 1, and
 * `x1` one that reads and sets a shared item. `0-1` is a sync; in `0>1`, 1 pulls from 0.
 */
function script(weights: number[], steps: string): Schedule {
  let write = 0;
  const events = steps.split(' ').flatMap((step, time) =>
    step.split('+').map(([first, second, third]): ScheduledEvent => {
      if (second === '-') return { kind: 'sync', time, a: Number(first), b: Number(third) };
      if (second === '>') return { kind: 'pull', time, from: Number(first), to: Number(third) };
      const items = first === 'x' ? { reads: [0], writes: [0] } : {};
      return { kind: 'write', time, write: write++, device: Number(second), ...items };
    }),
  );
  return { weights, events };
}

/** For each write, the delay of its commit at the writer. */
async function writeResults(protocol: Protocol, weights: number[], steps: string) {
  const measured = await measure(protocol, script(weights, steps));
  return measured.map(({ atWriter, isDiscarded }) => {
    if (isDiscarded) return 'discarded';
    return Number.isFinite(atWriter) ? atWriter : 'open';
  });
}

const three = [1, 1, 1];
const five = [1, 1, 1, 1, 1];

describe('on schedules worked out on paper', () => {
  it('the limit waits until the writer hears of a majority', async () => {
    expect(await writeResults(limit, five, 'w0 0-1 1-2 0-1')).toEqual([3]);
    expect(await writeResults(limit, three, 'w0 0>1 0>2 1>0')).toEqual([3]);
    expect(await writeResults(limit, [1, 1, 1, 0], 'w3 3-0 3-1')).toEqual([2]);
    expect(await writeResults(limit, [1, 1, 1, 1], 'w0 0-1')).toEqual(['open']);
  });

  it('primary copy needs device 0 alone, and rejects a stale read', async () => {
    expect(await writeResults(primaryCopy, three, 'w0 w2 2-1 1-0 1-2')).toEqual([0, 3]);
    expect(await writeResults(primaryCopy, three, 'w1 1-2')).toEqual(['open']);
    expect(await writeResults(primaryCopy, three, 'x1 x2 x2 0-1 0-2 x2 x2 0-2')).toEqual([
      3,
      'discarded',
      'discarded',
      2,
      1,
    ]);
  });

  it('a connected majority needs its contacts at one moment', async () => {
    expect(await writeResults(connectedMajority, five, 'w0 0-1 1-2 0-1')).toEqual(['open']);
    expect(await writeResults(connectedMajority, five, 'w4 4-0 0-1+1-2 2-4')).toEqual([3]);
    expect(await writeResults(connectedMajority, five, 'w0 0-1+2-3')).toEqual(['open']);
    expect(await writeResults(connectedMajority, [3, 1, 1], 'w0')).toEqual([0]);
  });

  it('Deno spends an election on each write', async () => {
    const steps = 'w0 w0 0>1 1>0 0>1 1>0';
    expect(await writeResults(deno(), three, steps)).toEqual([3, 4]);
    expect(await writeResults(deno('is discarded'), three, steps)).toEqual([3, 'discarded']);
  });

  it('VVWV elects a chain at once', async () => {
    expect(await writeResults(vvwv(), three, 'w0 w0 0>1 1>0')).toEqual([3, 2]);
  });

  it.each([
    ['Deno', deno()],
    ['VVWV', vvwv()],
  ])('%s discards the loser, and blocks on a split with a voter away', async (_, protocol) => {
    expect(await writeResults(protocol, three, 'w0 w1 0-2 0-1')).toEqual([2, 'discarded']);
    expect(await writeResults(protocol, three, 'w0 w1 0-1 0-1')).toEqual(['open', 'open']);
  });

  it('Deno gives a tie to the lower writer, and VVWV to the lower vector', async () => {
    expect(await writeResults(deno(), [1, 1], 'w0+w1 0-1')).toEqual([0, 'discarded']);
    expect(await writeResults(vvwv(), [1, 1], 'w0+w1 0-1')).toEqual(['discarded', 1]);
  });

  it('VVWV counts a voter for a prefix as free to back a rival', async () => {
    // Device 1 backs only the first write, so 0 alone is behind the second when it hears from 1.
    expect(await writeResults(vvwv(), three, 'w0 0>1 w0 1>0 1>2 w2 2>1 1>0 0>2')).toEqual([
      3,
      'discarded',
      3,
    ]);
  });

  it('VVWV keeps one entry for each writer with an open write', async () => {
    const sizes: number[] = [];
    await writeResults(
      vvwv((size) => sizes.push(size)),
      five,
      'w0+w0+0>1+w1',
    );
    // Device 0 holds its own vote. Device 1 holds that, and its extension of it.
    expect(sizes).toEqual([1, 1, 2]);
  });

  it('no candidate wins while an unseen one could', () => {
    const none = undefined;
    const never = () => false;
    expect(pluralityWinner(five, ['a', 'a', none, none, none], never)).toBe(undefined);
    expect(pluralityWinner(five, ['a', 'a', 'b', 'c', none], never)).toBe(undefined);
    expect(pluralityWinner(five, ['a', 'a', 'b', 'c', 'd'], never)).toBe('a');
  });

  it.each([
    ['Golding', golding],
    ['write-all', hollidayWriteAll],
  ])('%s waits for every device, voter or not', async (_, protocol) => {
    expect(await writeResults(protocol, [1, 1, 0], 'w0 0-1 1-2 0-1')).toEqual([3]);
    expect(await writeResults(protocol, [1, 1, 0], 'w0 0-1')).toEqual(['open']);
  });

  it('of two rivals, write-all keeps neither and the quorum one', async () => {
    const steps = 'x0 x1 0-2 0-1';
    expect(await writeResults(hollidayWriteAll, three, steps)).toEqual(['discarded', 'discarded']);
    expect(await writeResults(hollidayQuorum, three, steps)).toEqual([2, 'discarded']);
  });

  it('the quorum rejects rivals that split the vote three ways', async () => {
    expect(await writeResults(hollidayQuorum, three, 'x0 x1 x2 0-1 1-2 0-1 1-2')).toEqual(
      upTo(3).map(() => 'discarded'),
    );
  });

  it('a transaction waits for the locks of an undecided one', async () => {
    expect(await writeResults(hollidayQuorum, three, 'x0 x0 0>1 1>0 0>1 1>0')).toEqual([3, 4]);
  });

  it('the optimistic protocol commits at once and reports rivals later', async () => {
    const inConflict = new Set<number>();
    const protocol = hollidayOptimistic((write) => inConflict.add(write));
    expect(await writeResults(protocol, three, 'x0 x1 0-1 x1 0-1')).toEqual([0, 0, 0]);
    expect([...inConflict].sort()).toEqual([0, 1]);
  });
});

/** Random writes and contacts among five devices, then enough rounds of syncs to decide them all. */
function randomSchedule(seed: number, kindOfWrite: 'w' | 'x'): Schedule {
  const random = new Random(seed);
  const steps = upTo(60).map(() => {
    const [a, b] = random.shuffled(upTo(5));
    return random.chance(0.25) ? `${kindOfWrite}${a}` : `${a}${random.pick(['-', '>'])}${b}`;
  });
  const healing = upTo(40).map(() => '0-1+1-2+2-3+3-4+4-0');
  const weights = upTo(5).map((device) => random.integer(device === 0 ? 1 : 0, 2));
  return script(weights, [...steps, ...healing].join(' '));
}

describe('on random schedules', () => {
  it.each(baselineNames)('%s decides each write once, and devices agree', async (name) => {
    for (const seed of upTo(60)) {
      const schedule = randomSchedule(seed, seed % 2 ? 'w' : 'x');
      const verdicts = new Map<number, boolean>();
      const told = new Set<string>();
      const orders = upTo(5).map((): number[] => []);
      await contenders[name].protocol(schedule, ({ write, device, committed }) => {
        if (told.has(`${write} ${device}`) || verdicts.get(write) === !committed) {
          throw new Error(`Seed ${seed}: device ${device} repeats or contradicts write ${write}.`);
        }
        told.add(`${write} ${device}`);
        verdicts.set(write, committed);
        if (committed) orders[device]?.push(write);
      });
      expect(verdicts.size).toBe(schedule.events.filter(({ kind }) => kind === 'write').length);
      // Only elections report commits in their final order.
      if (name !== 'deno' && name !== 'vvwv') for (const order of orders) order.sort();
      for (const order of orders) expect(order, `seed ${seed}`).toEqual(orders[0]);
    }
  });

  it.each([
    ['Golding', golding, 60],
    ['write-all', hollidayWriteAll, 60],
    ['the quorum', hollidayQuorum, 60],
    ['the resilient rule', shipped('resilient'), 3],
  ])('%s keeps every write, and never beats the limit', async (_, protocol, seeds) => {
    for (const seed of upTo(seeds)) {
      const schedule = randomSchedule(seed, 'w');
      const bounds = await measure(limit, schedule);
      for (const [write, { atWriter }] of (await measure(protocol, schedule)).entries()) {
        expect(atWriter).toBeLessThan(Number.POSITIVE_INFINITY);
        expect(atWriter, `seed ${seed}`).toBeGreaterThanOrEqual(bounds[write]?.atWriter ?? NaN);
      }
    }
  });
});
