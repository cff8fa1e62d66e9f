// Keleher and Cetintemel, "Consistency Management in Deno".

import type { Table } from '../../report/table.ts';
import type { Random } from '../../sim/world/random.ts';
import { type ContenderName, contenders } from '../contenders.ts';
import { at, upTo } from '../lists.ts';
import type { Schedule, ScheduledEvent } from '../model.ts';
import { type ExperimentContext, meansOf, repeat, spread } from './runs.ts';
import { randomPulls } from './slices.ts';

const runsOfEach = 4;
const writesPerRun = 10;
/** Long enough for one write to commit everywhere before the next is made. */
const slicesPerWrite = 25;
/** Each real replica checks every other's signatures, so the cost grows with the square. */
const mostRealReplicas = 20;
const entrants: readonly ContenderName[] = ['primary-copy', 'deno', 'plurality', 'resilient'];

function lonelyWrites(weights: readonly number[], random: Random): Schedule {
  const replicas = upTo(weights.length);
  const events = upTo(writesPerRun).flatMap((write): ScheduledEvent[] => {
    const time = write * slicesPerWrite;
    return [
      { kind: 'write', time, write, device: random.pick(replicas) },
      ...upTo(slicesPerWrite).flatMap((slice) => randomPulls(replicas, time + slice + 1, random)),
    ];
  });
  return { weights, events };
}

/** Slices to the first and to the last commit, for each entrant. */
async function measureWeights(
  context: ExperimentContext,
  name: string,
  weights: readonly number[],
): Promise<{ first: string[]; last: string[] }> {
  const cells = { first: [] as string[], last: [] as string[] };
  for (const entrant of entrants) {
    const isReal = entrant === 'plurality' || entrant === 'resilient';
    const runs =
      isReal && weights.length > mostRealReplicas
        ? undefined
        : await repeat(context, contenders[entrant].protocol, {
            name,
            runs: runsOfEach,
            schedule: (random) => lonelyWrites(weights, random),
          });
    const describe = (place: number): string =>
      runs ? spread(meansOf(runs, ({ delays }) => at(delays, place))) : 'not run';
    cells.first.push(describe(0));
    cells.last.push(describe(weights.length - 1));
  }
  return cells;
}

export async function denoExperiments(context: ExperimentContext): Promise<Table[]> {
  const [first, last, skewed]: [string[][], string[][], string[][]] = [[], [], []];
  for (const replicas of [5, 10, 20, 50, 100, 200]) {
    const cells = await measureWeights(context, `${replicas} replicas`, upTo(replicas).fill(1));
    first.push([String(replicas), ...cells.first]);
    last.push([String(replicas), ...cells.last]);
  }
  for (const replicas of [15, 200]) {
    for (const skew of [0, 20, 40, 60, 100]) {
      // Device 0 gets `skew` percent of the weight, and all share the rest.
      const weights = upTo(replicas).map((device) => 100 - skew + (device ? 0 : skew * replicas));
      const cells = await measureWeights(context, `skew among ${replicas}`, weights);
      skewed.push([String(replicas), `${skew}%`, ...cells.first]);
    }
  }
  const columns = ['Replicas', ...entrants.map((entrant) => contenders[entrant].label)];
  return [
    { title: 'Slices until the first replica commits (simulated):', columns, rows: first },
    { title: 'Slices until the last replica commits (simulated):', columns, rows: last },
    {
      title: 'Slices until the first commit, as weight moves to one replica (simulated):',
      columns: columns.toSpliced(1, 0, 'Skew'),
      rows: skewed,
    },
  ];
}
