// The write rate when the replicas are used differently, as a share of the one-writer figure.
import type { Pace, Tally } from '../load/drive.ts';
import type { Space } from '../quorate/space.ts';
import { atLeast, type Row } from '../report/rows.ts';
import { type Sweep, sweep, together } from './sweep.ts';
import type { Workload } from './workload.ts';
import { oneWriter, writeMs } from './writes.ts';

type Timer = (load: (pace: Pace) => Promise<Tally>) => Promise<Sweep>;

function variant(
  row: Pick<Row, 'id' | 'work' | 'target'>,
  trial: (space: Space, time: Timer) => Promise<Sweep>,
): Workload {
  return {
    name: row.id,
    rows: [{ ...row, unit: '/s', against: 'one writer' }],
    async measure(run) {
      const normal = await oneWriter(run);
      const { rate, detail } = await run.onQuorate(async (space) => {
        const swept = await trial(space, (load) =>
          sweep([normal.inFlight], run.sized(writeMs), load),
        );
        await space.check(swept.done);
        return swept;
      });
      return [{ ours: rate, theirs: normal.rate, detail }];
    },
  };
}

export const spread: Workload = variant(
  { id: 'spread', work: 'Writes spread over all three replicas', target: atLeast(0.7) },
  ({ clients }, time) =>
    time(async (pace) => {
      const share = { ...pace, inFlight: Math.round(pace.inFlight / clients.length) };
      return together(await Promise.all(clients.map((client) => client.write(share))));
    }),
);

export const down: Workload = variant(
  { id: 'down', work: 'Writes with one replica down', target: atLeast(0.7) },
  async (space, time) => {
    const { call, directory } = space.member(2);
    await call.close();
    const swept = await time(space.client.write);
    await call.open(directory);
    for (const index of [0, 1]) await call.connect(space.address(index));
    return swept;
  },
);

export const slow: Workload = variant(
  { id: 'slow', work: 'Writes with one replica suspended' },
  async (space, time) => {
    space.member(2).process.kill('SIGSTOP');
    const swept = await time(space.client.write);
    space.member(2).process.kill('SIGCONT');
    return swept;
  },
);
