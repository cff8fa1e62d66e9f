import type { Table } from '../../report/table.ts';
import { Random } from '../../sim/world/random.ts';
import type { OnActivity } from '../comparison.ts';
import { sum, upTo } from '../lists.ts';
import { measure, type WriteResult } from '../measure.ts';
import type { Protocol, Schedule } from '../model.ts';

export interface ExperimentContext {
  readonly seed: number;
  readonly onActivity?: OnActivity;
}

export type Experiment = (context: ExperimentContext) => Promise<Table[]>;

/** The results of the writes, run by run. */
export type Runs = readonly (readonly WriteResult[])[];

export interface Series {
  /** With the seed it fixes the schedules, so protocols that share a name face the same ones. */
  readonly name: string;
  readonly runs: number;
  readonly schedule: (random: Random) => Schedule;
}

export async function repeat(
  context: ExperimentContext,
  protocol: Protocol,
  series: Series,
): Promise<Runs> {
  const runs: WriteResult[][] = [];
  for (const run of upTo(series.runs)) {
    const schedule = series.schedule(new Random(`${context.seed} ${series.name} ${run}`));
    const onProgress = (played: number): void =>
      context.onActivity?.(series.name, run + played / schedule.events.length, series.runs);
    runs.push(await measure(protocol, schedule, onProgress));
  }
  return runs;
}

export function mean(values: readonly number[]): number {
  return sum(values) / values.length;
}

/** The mean and its standard error, of the values that there are. */
export function spread(all: readonly number[], digits = 1, unit = ''): string {
  const values = all.filter(Number.isFinite);
  if (values.length === 0) return 'never';
  const centre = mean(values);
  const variance = sum(values.map((value) => (value - centre) ** 2)) / (values.length - 1);
  const error = Math.sqrt(variance / values.length);
  return `${centre.toFixed(digits)}${unit}${error > 0 ? ` ± ${error.toFixed(digits)}` : ''}`;
}

export function isCommitted({ delays }: WriteResult): boolean {
  return delays.length > 0;
}

export function shareCommitted(runs: Runs): string {
  const percents = runs.map(
    (writeResults) => (100 * writeResults.filter(isCommitted).length) / writeResults.length,
  );
  return spread(percents, 1, '%');
}

/** For each run, the mean over its committed writes. */
export function meansOf(
  runs: Runs,
  delaysOf: (writeResult: WriteResult) => number | readonly number[],
): number[] {
  return runs.map((writeResults) => mean(writeResults.filter(isCommitted).flatMap(delaysOf)));
}
