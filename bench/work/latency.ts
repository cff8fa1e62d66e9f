import { running } from '../harness/running.ts';
import { scratchPath } from '../harness/scratch.ts';
import { percentile } from '../harness/statistics.ts';
import { startWorker } from '../harness/worker.ts';
import type { FloorCommands } from '../peers/floor-process.ts';
import { atMost, type Reading } from '../report/rows.ts';
import type { Workload } from './workload.ts';

const ranks = [
  { percent: 50, name: 'median' },
  { percent: 99, name: '99th percentile' },
];

function timeFloor(count: number): Promise<number[]> {
  const script = new URL('../peers/floor-process.js', import.meta.url);
  return running(startWorker<FloorCommands>(script), ({ call: peer }) =>
    running(startWorker<FloorCommands>(script), async ({ call: writer }) => {
      await peer.open(scratchPath('floor'));
      await writer.open(scratchPath('floor'));
      return writer.timeEachCommit(await peer.answer(), count);
    }),
  );
}

export const latency: Workload = {
  name: 'latency',
  usesEtcd: true,
  rows: [
    ...ranks.map(({ percent, name }) => ({
      id: `latency-${percent}`,
      work: `One write at a time, ${name}`,
      unit: 'ms',
      against: 'etcd',
      target: atMost(1),
    })),
    { id: 'latency-floor', work: 'Its three flushes alone, median', unit: 'ms', against: 'etcd' },
  ],
  async measure(run) {
    const [warmUps, count] = [run.sized(1_000), run.sized(1_000)];
    const [ours, theirs] = await run.onQuorateAndEtcd(async (cluster) => {
      const times = await cluster.client.timeEachWrite(warmUps + count);
      await cluster.check(times.length);
      return times.slice(warmUps);
    });
    const floor = (await timeFloor(warmUps + count)).slice(warmUps);
    const reading = (times: number[], percent: number): Reading => ({
      ours: percentile(times, percent),
      theirs: theirs && percentile(theirs, percent),
    });
    return [...ranks.map(({ percent }) => reading(ours, percent)), reading(floor, 50)];
  },
};
