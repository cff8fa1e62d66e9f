import { demandEqual, itemAt } from '../harness/failure.ts';
import { running } from '../harness/running.ts';
import { scratchPath } from '../harness/scratch.ts';
import { startWorker } from '../harness/worker.ts';
import type { Dataset } from '../load/data.ts';
import type { ReadRates } from '../load/reads.ts';
import type { LevelCommands } from '../peers/level-process.ts';
import type { Space } from '../quorate/space.ts';
import { atLeast } from '../report/rows.ts';
import type { Workload } from './workload.ts';

interface Plan {
  readonly data: Dataset;
  readonly pending: number;
  /** How many entries there are with the pending writes. */
  readonly entries: number;
  readonly ms: number;
}

async function onQuorate(space: Space, { data, pending, entries, ms }: Plan): Promise<ReadRates[]> {
  const { call, directory } = space.member(0);
  await call.loadPairs(data);
  await space.check(data.count);
  // Opened again, it neither listens nor dials, so what it writes stays pending.
  await call.close();
  await call.open(directory);
  const settled = await call.timeReads(data, data.count, ms);
  await call.putTentative(data, pending);
  const unsettled = await call.timeReads(data, entries, ms);
  demandEqual('pending writes', (await call.status()).pending, pending);
  for (const index of [1, 2]) await call.connect(space.address(index));
  await space.check(entries);
  return [settled, unsettled];
}

function onBareStore({ data, pending, entries, ms }: Plan): Promise<ReadRates[]> {
  const script = new URL('../peers/level-process.js', import.meta.url);
  return running(startWorker<LevelCommands>(script), async ({ call }) => {
    await call.load(scratchPath('level'), data);
    const before = await call.timeReads(data, data.count, ms);
    await call.change(data, pending);
    return [before, await call.timeReads(data, entries, ms)];
  });
}

export const reads: Workload = {
  name: 'reads',
  rows: [
    { id: 'point', work: 'Local point reads' },
    { id: 'scan', work: 'Entries scanned' },
    { id: 'point-pending', work: 'Local point reads, 10,000 writes pending' },
    { id: 'scan-pending', work: 'Entries scanned, 10,000 writes pending' },
  ].map((row) => ({ ...row, unit: '/s', against: 'bare store', target: atLeast(0.5) })),
  async measure(run) {
    const data = { seed: 'reads', count: run.sized(100_000) };
    const pending = run.sized(10_000);
    const plan = { data, pending, entries: data.count + pending / 2, ms: run.sized(600) };
    const [ours, theirs] = await run.sides(
      () => run.onQuorate((space) => onQuorate(space, plan)),
      () => onBareStore(plan),
    );
    return ours.flatMap(({ point, scan }, index) => [
      { ours: point, theirs: theirs && itemAt(theirs, index).point },
      { ours: scan, theirs: theirs && itemAt(theirs, index).scan },
    ]);
  },
};
