import { demandEqual, itemAt } from '../harness/failure.ts';
import { perSecond } from '../harness/statistics.ts';
import { timeMs } from '../harness/waiting.ts';
import { type Dataset, pairsOf } from '../load/data.ts';
import { timeAutobase } from '../peers/autobase.ts';
import type { Space } from '../quorate/space.ts';
import { atLeast } from '../report/rows.ts';
import { whole } from '../report/table.ts';
import type { Workload } from './workload.ts';

async function timeQuorate(space: Space, datasets: readonly Dataset[]): Promise<number[]> {
  const times: number[] = [];
  let keys = 0;
  for (const dataset of datasets) {
    // One writer's writes commit in their order, so the last stands for all.
    const [lastKey] = itemAt(pairsOf(dataset), dataset.count - 1);
    const round = (): Promise<unknown> =>
      Promise.all([
        ...space.members.slice(1).map(({ call }) => call.untilCommitted(lastKey)),
        space.client.putPairs(dataset),
      ]);
    times.push(await timeMs(round));
    keys += dataset.count;
    for (const status of await space.statuses()) demandEqual('final writes', status.keys, keys);
  }
  await space.check(keys);
  return times;
}

export const finality: Workload = {
  name: 'finality',
  rows: [
    {
      id: 'finality',
      work: '2,000 writes final on all three',
      unit: '/s',
      against: 'Autobase',
      target: atLeast(20),
    },
  ],
  async measure(run) {
    const count = run.sized(2_000);
    const datasets = ['warm-up', 'timed'].map((seed) => ({ seed, count }));
    const [ours, theirs] = await run.sides(
      () => run.onQuorate((space) => timeQuorate(space, datasets)),
      () => timeAutobase(datasets),
    );
    const rateOf = (times: number[]): number => perSecond(count, itemAt(times, 1));
    const detail = `Quorate's warm-up and timed round: ${ours.map(whole).join(' and ')} ms`;
    return [{ ours: rateOf(ours), theirs: theirs && rateOf(theirs), detail }];
  },
};
