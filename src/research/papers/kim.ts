// The waiting-time experiments of Kim, "Decentralized and Scalable Resource Management for Desktop Grids", and of
// Lee, Keleher and Sussman, "Decentralized Dynamic Scheduling across Heterogeneous Multi-core Desktop Grids".
import { grouped } from '../../base/words.ts';
import { CanMatchmaker } from '../../jobs/overlays/can/can.ts';
import { CellsMatchmaker } from '../../jobs/overlays/cells/cells.ts';
import type { MatchmakerParts } from '../../jobs/scheduling/types.ts';
import type { Table } from '../../report/table.ts';
import { runCentral } from './kim-central.ts';
import { runPool } from './kim-pool.ts';
import { makeWorkload } from './kim-workload.ts';
import { type Experiment, mean } from './runs.ts';

/** The papers' jobs take an hour, which would be six times as much gossip to simulate. */
const shape = { workers: 1_000, jobs: 5_000, meanWorkMs: 600_000, offeredLoad: 0.9 };

const timing = {
  periodMs: 30_000,
  meanLatencyMs: 50,
  commitMs: 100,
  warmUpMs: 600_000,
  patienceMs: 4 * 3_600_000,
};

const matchmakers = [
  { name: 'Cells', makeMatchmaker: (parts: MatchmakerParts) => new CellsMatchmaker(parts) },
  { name: 'CAN', makeMatchmaker: (parts: MatchmakerParts) => new CanMatchmaker(parts) },
];

const migrations = [
  { name: 'None', push: false, pull: false },
  { name: 'Push', push: true, pull: false },
  { name: 'Pull', push: false, pull: true },
  { name: 'Both', push: true, pull: true },
];

const pools = [
  { name: 'single-core workers', isMultiCore: false, migrations },
  {
    name: 'workers of 1 to 8 cores',
    isMultiCore: true,
    migrations: migrations.filter(({ push, pull }) => push === pull),
  },
];

const columns = [
  'Matchmaker',
  'Migration',
  'Mean wait, s',
  'To central',
  'Longest, s',
  'Overlay messages',
  'Migration messages',
  'Commits a job',
];

export const kim: Experiment = async ({ seed, onActivity }) => {
  const tables: Table[] = [];
  for (const pool of pools) {
    const workload = makeWorkload(`${seed} kim`, { ...shape, isMultiCore: pool.isMultiCore });
    const centralMs = await runCentral(workload, 'shortest');
    const waits = (waitsMs: readonly number[]): string[] => {
      const unstarted = workload.jobs.length - waitsMs.length;
      return [
        (mean(waitsMs) / 1_000).toFixed(1),
        (mean(waitsMs) / mean(centralMs)).toFixed(2),
        unstarted > 0
          ? `${unstarted} not started`
          : grouped(Math.round(Math.max(...waitsMs) / 1_000)),
      ];
    };
    const rows = [
      ['Central', 'None', ...waits(centralMs), '', '', ''],
      ['Central', 'Shared queue', ...waits(await runCentral(workload, 'shared')), '', '', ''],
    ];
    const runs = matchmakers.flatMap((one) =>
      pool.migrations.map((migration) => ({ ...one, migration })),
    );
    for (const [index, { name, ...choices }] of runs.entries()) {
      onActivity?.(pool.name, index, runs.length);
      const setup = { ...timing, ...choices };
      const { waitsMs, messages, commitsPerJob } = await runPool(`${seed} pool`, workload, setup);
      const costs = [messages.matchmaker, messages.scheduler].map((rate) => rate.toFixed(1));
      rows.push([
        name,
        choices.migration.name,
        ...waits(waitsMs),
        ...costs,
        commitsPerJob.toFixed(2),
      ]);
    }
    const subject = `${grouped(workload.jobs.length)} jobs on ${grouped(shape.workers)} ${pool.name}`;
    tables.push({
      title: `${subject}; messages are per worker-minute (simulated):`,
      columns,
      rows,
    });
  }
  return tables;
};
