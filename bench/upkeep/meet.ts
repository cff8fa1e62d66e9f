// Does a long absence cost no more than it must?
import { demandEqual } from '../harness/failure.ts';
import { running } from '../harness/running.ts';
import { timeMs } from '../harness/waiting.ts';
import { Space } from '../quorate/space.ts';
import { whole } from '../report/table.ts';
import type { Part } from './part.ts';

async function meetAfter(space: Space, count: number): Promise<string[]> {
  for (const { call } of space.members) await call.churn({ count });
  const ms = await timeMs(() => space.member(1).call.sync(space.address(0)));
  for (const { pending } of await space.statuses()) demandEqual('writes left pending', pending, 0);
  await space.check(2 * count);
  return [
    whole(count),
    (ms / 1_000).toFixed(2),
    whole((1_000 * ms) / (2 * count)),
    Math.max(...(await space.peakRss())).toFixed(1),
  ];
}

export const meet: Part = {
  name: 'meet',
  title: 'Two replicas meet, each with this many offline writes',
  async measure(scaled) {
    const lines: string[][] = [];
    for (const count of [10_000, 30_000, 100_000].map(scaled))
      lines.push(await running(Space.apart(2), (space) => meetAfter(space, count)));
    return { header: ['Writes each', 'Seconds', 'µs a write', 'Peak resident, MB'], lines };
  },
};
