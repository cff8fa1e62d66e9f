import { describeSweeps, sweep } from './sweep.ts';
import type { Workload } from './workload.ts';

const size = 100;
const levels = [40, 160];

export const batches: Workload = {
  name: 'batches',
  usesEtcd: true,
  rows: [{ id: 'batches', work: `Puts in transactions of ${size}`, unit: '/s', against: 'etcd' }],
  async measure(run) {
    const [ours, theirs] = await run.onQuorateAndEtcd(async (cluster) => {
      const swept = await sweep(levels, run.sized(1_500), async (pace) => {
        const { done, ms } = await cluster.client.writeBatches(size, pace);
        return { done: done * size, ms };
      });
      await cluster.check(swept.done);
      return swept;
    });
    return [{ ours: ours.rate, theirs: theirs?.rate, detail: describeSweeps(ours, theirs) }];
  },
};
