// The scheduling and latency experiments of Jackson's thesis, on the shipped code for parallel jobs.
import { grouped } from '../../base/words.ts';
import type { Table } from '../../report/table.ts';
import { Random } from '../../sim/world/random.ts';
import { formatShare } from '../format.ts';
import { at, sum } from '../lists.ts';
import { predictionTable } from './jackson-latency.ts';
import { type LoggedJob, readLog } from './jackson-log.ts';
import { waitsAtCentreMs, waitsInPoolMs } from './jackson-replay.ts';
import { type ExperimentContext, mean } from './runs.ts';

const workers = 128;
/** Keeps the shortest jobs from ruling the mean. */
const minRunMs = 10_000;

/** `gaps` scales the times between submissions. A log of start times has no queues until they shrink. */
const replays = [
  { gaps: 1, maxJobs: 20_000 },
  { gaps: 0.8, maxJobs: 3_000 },
  { gaps: 0.6, maxJobs: 3_000 },
  { gaps: 0.5, maxJobs: 3_000 },
];

export async function jackson(
  { seed, onActivity }: ExperimentContext,
  path: string,
): Promise<Table[]> {
  const whole = await readLog(path, workers);
  const rows: string[][] = [];
  for (const [index, { gaps, maxJobs }] of replays.entries()) {
    const log = whole.slice(0, maxJobs).map((job) => ({ ...job, submitMs: gaps * job.submitMs }));
    const here = await waitsInPoolMs(log, workers, new Random(`${seed} jackson ${gaps}`), (count) =>
      onActivity?.('replays', index + count / log.length, replays.length),
    );
    const central = await waitsAtCentreMs(log, workers);
    const ratio = (isCounted: (job: LoggedJob) => boolean): string => {
      const times = slowdown(log, here, isCounted) / slowdown(log, central, isCounted);
      return Number.isNaN(times) ? 'none' : `${times.toFixed(2)}×`;
    };
    rows.push([
      gaps === 1 ? 'As recorded' : `× ${gaps}`,
      grouped(log.length),
      formatShare(offeredLoad(log)),
      slowdown(log, central).toFixed(2),
      slowdown(log, here).toFixed(2),
      ratio(() => true),
      ratio(({ nodes }) => nodes > 1),
      ratio(({ nodes }) => nodes === 1),
    ]);
  }
  return [
    {
      title: `Mean bounded slowdown on ${workers} one-core workers (simulated):`,
      columns: [
        'Gaps',
        'Jobs',
        'Load',
        'Central',
        'Pool',
        'Ratio',
        'Parallel jobs',
        'One-node jobs',
      ],
      rows,
    },
    await predictionTable(seed),
  ];
}

function slowdown(
  log: readonly LoggedJob[],
  waitsMs: readonly number[],
  isCounted: (job: LoggedJob) => boolean = () => true,
): number {
  return mean(
    log.flatMap((job, index) =>
      isCounted(job) ? [1 + at(waitsMs, index) / Math.max(job.runMs, minRunMs)] : [],
    ),
  );
}

/** The work, as a share of what the workers could do if no job waited. */
function offeredLoad(log: readonly LoggedJob[]): number {
  const endMs = log.reduce((last, { submitMs, runMs }) => Math.max(last, submitMs + runMs), 1);
  return sum(log.map(({ nodes, runMs }) => nodes * runMs)) / (workers * endMs);
}
