import { describe, expect, it } from 'vitest';
import { Random } from '../../sim/world/random.ts';
import { contenders } from '../contenders.ts';
import { upTo } from '../lists.ts';
import { measure } from '../measure.ts';
import type { Schedule, ScheduledEvent } from '../model.ts';
import { absenceSchedule, type Proxies } from './absences.ts';
import { isCommitted } from './runs.ts';

function schedule(proxies: Proxies, seed = 1): Schedule {
  const absences = { replicas: 5, slices: 400, chance: 0.1, duration: 20 };
  return absenceSchedule(absences, proxies, new Random(seed));
}

const without = ({ events }: Schedule, ...kinds: string[]) =>
  events.filter(({ kind }) => !kinds.includes(kind));

describe('planned absences', () => {
  it('differ only in how seats change hands', () => {
    expect(without(schedule('lent'), 'hand over')).toEqual(schedule('syncs only').events);
    expect(without(schedule('passed on'), 'hand over', 'sync')).toEqual(schedule('none').events);
  });

  it.each(['lent', 'passed on'] as const)('leave Deno one order with seats %s', async (proxies) => {
    for (const seed of upTo(20)) {
      const orders = upTo(5).map((): number[] => []);
      // Writes may overlap here, so that elections are contested.
      const contested = { ...schedule(proxies, seed), isOneAtATime: false };
      await contenders.deno.protocol(contested, ({ write, device, committed }) => {
        if (committed) orders[device]?.push(write);
      });
      const longest = orders.reduce((a, b) => (a.length < b.length ? b : a));
      expect(longest.length).toBeGreaterThan(0);
      for (const order of orders) expect(order).toEqual(longest.slice(0, order.length));
    }
  });
});

describe.each(['resilient', 'plurality', 'deno'] as const)('proxies under %s', (name) => {
  const play = async (played: Schedule) =>
    (await measure(contenders[name].protocol, played)).map(isCommitted);
  const handOver = (time: number, from: number, to: number): ScheduledEvent[] => [
    { kind: 'hand over', time, seat: 1, from, to },
    { kind: 'sync', time, a: from, b: to },
  ];

  it('let a holder commit alone until it returns the seat', async () => {
    const events: ScheduledEvent[] = [
      ...handOver(0, 1, 0),
      { kind: 'write', time: 1, write: 0, device: 0 },
      ...handOver(2, 0, 1),
      { kind: 'write', time: 3, write: 1, device: 0 },
    ];
    expect(await play({ weights: [1, 1, 1], events })).toEqual([true, false]);
  });

  it('face no new write while the last is undecided', async () => {
    const events: ScheduledEvent[] = [
      { kind: 'write', time: 0, write: 0, device: 0 },
      { kind: 'write', time: 1, write: 1, device: 0 },
      { kind: 'sync', time: 2, a: 0, b: 1 },
      { kind: 'write', time: 3, write: 2, device: 0 },
      { kind: 'sync', time: 4, a: 0, b: 1 },
    ];
    const played = { weights: [1, 1, 1], events, isOneAtATime: true };
    expect(await play(played)).toEqual([true, false, true]);
  });

  it('play a seeded schedule of loans the same way twice', { tags: 'slow' }, async () => {
    const run = () => measure(contenders[name].protocol, schedule('lent'));
    const writeResults = await run();
    expect(writeResults.some(isCommitted)).toBe(true);
    expect(await run()).toEqual(writeResults);
  });
});
