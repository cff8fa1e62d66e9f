import { perSecond } from '../harness/statistics.ts';
import { atLeast } from '../report/rows.ts';
import { whole } from '../report/table.ts';
import type { Workload } from './workload.ts';

const inFlight = 4_000;
const batchSize = 100;

export const scale: Workload = {
  name: 'scale',
  rows: [
    {
      id: 'scale',
      work: 'Writes with 1,000,000 keys held',
      unit: '/s',
      against: 'with 100,000',
      target: atLeast(0.5),
    },
    {
      id: 'scale-memory',
      work: 'Peak memory of a replica, up to 1,000,000 keys',
      unit: 'MB',
      target: { of: 'figure', is: '<', bound: 300 },
    },
  ],
  measure: (run) =>
    run.onQuorate(async (space) => {
      const { client } = space;
      const [warmUps, count] = [run.sized(10_000), run.sized(50_000)];
      let held = 0;
      const rateWith = async (keys: number): Promise<number> => {
        const filling = {
          inFlight: inFlight / batchSize,
          count: (keys - held - warmUps) / batchSize,
        };
        await client.writeBatches(batchSize, filling);
        await client.write({ inFlight, count: warmUps });
        await space.check(keys);
        const { done, ms } = await client.write({ inFlight, count });
        held = keys + count;
        await space.check(held);
        return perSecond(done, ms);
      };
      const small = await rateWith(run.sized(100_000));
      const large = await rateWith(run.sized(1_000_000));
      const peaks = await space.peakRss();
      return [
        { ours: large, theirs: small },
        { ours: Math.max(...peaks), detail: `by replica: ${peaks.map(whole).join(', ')} MB` },
      ];
    }),
};
