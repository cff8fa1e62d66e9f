import { running } from '../harness/running.ts';
import { scratchPath } from '../harness/scratch.ts';
import { startWorker } from '../harness/worker.ts';
import type { PouchCommands } from '../peers/pouchdb-process.ts';
import { startMember } from '../quorate/member.ts';
import { atLeast } from '../report/rows.ts';
import type { Workload } from './workload.ts';

export const query: Workload = {
  name: 'query',
  rows: [
    {
      id: 'query',
      work: 'Indexed queries on 100,000 documents',
      unit: '/s',
      against: 'pouchdb-find',
      target: atLeast(5),
    },
  ],
  async measure(run) {
    const data = { seed: 'ranked', count: run.sized(100_000) };
    const ms = run.sized(1_500);
    const script = new URL('../peers/pouchdb-process.js', import.meta.url);
    const [ours, theirs] = await run.sides(
      () =>
        running(startMember('alone', run.settings.profile), async ({ call }) => {
          await call.create(scratchPath('alone'));
          return call.timeQueries(data, ms);
        }),
      () =>
        running(startWorker<PouchCommands>(script), ({ call }) =>
          call.timeQueries(scratchPath('pouchdb'), data, ms),
        ),
    );
    return [{ ours, theirs }];
  },
};
