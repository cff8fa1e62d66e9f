import { percentile } from '../harness/statistics.ts';
import { atMost } from '../report/rows.ts';
import type { Workload } from './workload.ts';

const ranks = [
  { percent: 50, name: 'median' },
  { percent: 99, name: '99th percentile' },
];

export const latency: Workload = {
  name: 'latency',
  usesEtcd: true,
  rows: ranks.map(({ percent, name }) => ({
    id: `latency-${percent}`,
    work: `One write at a time, ${name}`,
    unit: 'ms',
    against: 'etcd',
    target: atMost(1),
  })),
  async measure(run) {
    const [warmUps, count] = [run.sized(300), run.sized(1_000)];
    const [ours, theirs] = await run.onQuorateAndEtcd(async (cluster) => {
      const times = await cluster.client.timeEachWrite(warmUps + count);
      await cluster.check(times.length);
      return times.slice(warmUps);
    });
    return ranks.map(({ percent }) => ({
      ours: percentile(ours, percent),
      theirs: theirs && percentile(theirs, percent),
    }));
  },
};
