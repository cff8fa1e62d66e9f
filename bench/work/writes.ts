// Committed writes a second from one writer, against the best that etcd can be made to show.
import { running } from '../harness/running.ts';
import { startEtcd } from '../peers/etcd/cluster.ts';
import { checkPerf } from '../peers/etcd/tools.ts';
import { commandPath } from '../quorate/package.ts';
import { atLeast } from '../report/rows.ts';
import { whole } from '../report/table.ts';
import type { Run } from './run.ts';
import { type Sweep, sweep } from './sweep.ts';
import type { Workload } from './workload.ts';

export const writeMs = 3_000;
const quorateLevels = [1_000, 4_000, 8_000];
/** etcd turns requests away once 5,000 are waiting to be applied. */
const etcdLevels = [256, 1_000, 4_000];

/** It takes a minute, so the first run's figure serves for all. */
let native: number | undefined;
let latest: { key: string; sweep: Sweep } | undefined;

/** Measured once in each run, since other workloads are held against it. */
export async function oneWriter(run: Run): Promise<Sweep> {
  const key = `${run.settings.index} ${commandPath()}`;
  if (latest?.key === key) return latest.sweep;
  const result = await run.onQuorate(async (space) => {
    const swept = await sweep(quorateLevels, run.sized(writeMs), space.client.write);
    await space.check(swept.done);
    return swept;
  });
  latest = { key, sweep: result };
  return result;
}

async function etcdAtItsBest(run: Run): Promise<{ rate: number; detail: string }> {
  const [lean, etcd3] = await running(startEtcd(), async ({ client, check }) => {
    const first = await sweep(etcdLevels, run.sized(writeMs), client.write);
    const second = await sweep(etcdLevels, run.sized(writeMs / 3), client.writeThroughEtcd3);
    await check(first.done + second.done);
    return [first, second] as const;
  });
  if (!run.settings.isQuick)
    native ??= await running(startEtcd(), ({ leaderUrl }) => checkPerf(leaderUrl));
  const nativeDetail = native === undefined ? 'not run' : `${whole(native)}/s`;
  return {
    rate: Math.max(lean.rate, etcd3.rate, native ?? 0),
    detail: `lean client ${lean.detail}; etcd3 ${etcd3.detail}; check perf ${nativeDetail}`,
  };
}

export const writes: Workload = {
  name: 'writes',
  usesEtcd: true,
  rows: [
    {
      id: 'writes',
      work: 'Committed writes, many in flight',
      unit: '/s',
      against: "etcd's best",
      target: atLeast(5),
    },
  ],
  async measure(run) {
    const [ours, theirs] = await run.sides(
      () => oneWriter(run),
      () => etcdAtItsBest(run),
    );
    const detail = `Quorate ${ours.detail}${theirs ? `; ${theirs.detail}` : ''}`;
    return [{ ours: ours.rate, theirs: theirs?.rate, detail }];
  },
};
