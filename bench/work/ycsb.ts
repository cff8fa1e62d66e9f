import { demandEqual, itemAt } from '../harness/failure.ts';
import type { Cluster } from '../load/cluster.ts';
import type { Mix } from '../load/ycsb.ts';
import type { Run } from './run.ts';
import { describeSweeps, type Sweep, sweep } from './sweep.ts';
import type { Workload } from './workload.ts';

/** F comes first, because a plain update sets back the counters by which it is checked. */
const mixes: (Mix & { letter: string })[] = [
  { letter: 'F', readShare: 0.5, write: 'read-modify-write', consistency: 'linearizable' },
  { letter: 'A', readShare: 0.5, write: 'update', consistency: 'linearizable' },
  { letter: 'A', readShare: 0.5, write: 'update', consistency: 'serializable' },
  { letter: 'B', readShare: 0.95, write: 'update', consistency: 'linearizable' },
  { letter: 'B', readShare: 0.95, write: 'update', consistency: 'serializable' },
];
const shown = mixes.toSorted((a, b) => a.letter.localeCompare(b.letter));

/** With many in flight, conditional writes to the hottest keys mostly defeat each other. */
const levels = { update: [256, 4_000], 'read-modify-write': [32, 256] };

async function trial(run: Run, cluster: Cluster): Promise<Sweep[]> {
  const { client } = cluster;
  const records = { seed: 'ycsb', count: run.sized(10_000) };
  await client.loadRecords(records);
  await cluster.check(records.count);
  const sweeps: Sweep[] = [];
  for (const mix of mixes) {
    let modified = 0;
    sweeps[shown.indexOf(mix)] = await sweep(levels[mix.write], run.sized(800), async (pace) => {
      const tally = await client.runMix(records, mix, pace);
      modified += tally.modified;
      return tally;
    });
    await cluster.check(records.count);
    if (mix.write === 'read-modify-write')
      demandEqual('read-modify-writes that held', await client.sumCounters(records), modified);
  }
  return sweeps;
}

export const ycsb: Workload = {
  name: 'ycsb',
  usesEtcd: true,
  rows: shown.map(({ letter, consistency }) => ({
    id: `ycsb-${letter}-${consistency}`,
    work: `YCSB ${letter}, ${consistency} reads`,
    unit: '/s',
    against: 'etcd',
  })),
  async measure(run) {
    const [ours, theirs] = await run.onQuorateAndEtcd((cluster) => trial(run, cluster));
    return ours.map((mine, index) => {
      const other = theirs && itemAt(theirs, index);
      return { ours: mine.rate, theirs: other?.rate, detail: describeSweeps(mine, other) };
    });
  },
};
