// Committed writes from another process, through each system's network interface and an ordinary client.
import { running } from '../harness/running.ts';
import { perSecond } from '../harness/statistics.ts';
import type { Pace, Tally } from '../load/drive.ts';
import { startEtcd } from '../peers/etcd/cluster.ts';
import { startServed } from '../quorate/served.ts';
import { atLeast } from '../report/rows.ts';
import type { Workload } from './workload.ts';

const writers = 64;
const writeMs = 5_000;

/** A server in JavaScript takes this long to reach its pace. Both sides get it. */
const warmUpsPerWrite = 5;

async function rateOf(
  ms: number,
  write: (pace: Pace) => Promise<Tally>,
  check: (keys: number) => Promise<void>,
): Promise<number> {
  const warmUp = await write({ inFlight: writers, ms: warmUpsPerWrite * ms });
  const tally = await write({ inFlight: writers, ms });
  await check(warmUp.done + tally.done);
  return perSecond(tally.done, tally.ms);
}

export const http: Workload = {
  name: 'http',
  usesEtcd: true,
  rows: [
    {
      id: 'http',
      work: `Committed writes over HTTP, ${writers} writers`,
      unit: '/s',
      against: 'etcd through etcd3',
      target: atLeast(2),
    },
  ],
  async measure(run) {
    const ms = run.sized(writeMs);
    const [ours, theirs] = await run.sides(
      () =>
        running(startServed(run.settings.profile), ({ write, check }) => rateOf(ms, write, check)),
      () =>
        running(startEtcd(), ({ client, check }) => rateOf(ms, client.writeThroughEtcd3, check)),
    );
    return [{ ours, theirs }];
  },
};
