// Figure 6 of Keleher and Cetintemel, "Consistency Management in Deno".

import type { Table } from '../../report/table.ts';
import { contenders } from '../contenders.ts';
import { at } from '../lists.ts';
import type { Protocol } from '../model.ts';
import { type Absences, absenceSchedule, type Proxies } from './absences.ts';
import { type ExperimentContext, isCommitted, meansOf, type Runs, repeat, spread } from './runs.ts';

const replicas = 10;
const slices = 2_000;
const durations = [10, 20];
const percents = [2, 10, 30];
const baselineRuns = 10;
/** A run of real replicas takes seconds. */
const realRuns = 1;

interface Entrant {
  readonly label: string;
  readonly protocol: Protocol;
  readonly proxies: Proxies;
  readonly runs: number;
}

const quorate = { protocol: contenders.resilient.protocol, runs: realRuns };
const deno = { protocol: contenders.deno.protocol, runs: baselineRuns };
const entrants: readonly Entrant[] = [
  { ...quorate, label: 'Quorate', proxies: 'none' },
  { ...quorate, label: 'Quorate, syncs only', proxies: 'syncs only' },
  { ...quorate, label: 'Quorate, lent', proxies: 'lent' },
  { ...deno, label: 'Deno', proxies: 'none' },
  { ...deno, label: 'Deno, syncs only', proxies: 'syncs only' },
  { ...deno, label: 'Deno, lent', proxies: 'lent' },
  { ...deno, label: 'Deno, passed on', proxies: 'passed on' },
];

function playAbsences(
  context: ExperimentContext,
  absences: Absences,
  entrant: Entrant,
): Promise<Runs> {
  return repeat(context, entrant.protocol, {
    name: `absences of ${absences.duration} slices, chance ${absences.chance}`,
    runs: entrant.runs,
    schedule: (random) => absenceSchedule(absences, entrant.proxies, random),
  });
}

export async function denoProxies(context: ExperimentContext): Promise<Table[]> {
  const [commits, delays, discards]: [string[][], string[][], string[][]] = [[], [], []];
  for (const duration of durations) {
    for (const percent of percents) {
      const absences = { replicas, slices, duration, chance: percent / 100 };
      const results: Runs[] = [];
      for (const entrant of entrants) results.push(await playAbsences(context, absences, entrant));
      const row = (valuesOf: (runs: Runs) => number[]): string[] => [
        String(duration),
        `${percent}%`,
        ...results.map((runs) => spread(valuesOf(runs))),
      ];
      commits.push(
        row((runs) => runs.map((writeResults) => writeResults.filter(isCommitted).length)),
      );
      discards.push(
        row((runs) =>
          runs.map(
            (writeResults) => writeResults.filter((writeResult) => writeResult.isDiscarded).length,
          ),
        ),
      );
      delays.push(row((runs) => meansOf(runs, (writeResult) => at(writeResult.delays, 0))));
    }
  }
  const columns = ['Duration', 'Disconnection', ...entrants.map(({ label }) => label)];
  const counts = `${realRuns} run of Quorate and ${baselineRuns} of Deno`;
  return [
    { title: `Writes committed, of at most 100; ${counts} (simulated):`, columns, rows: commits },
    { title: 'Mean slices until the first replica commits (simulated):', columns, rows: delays },
    { title: 'Writes discarded (simulated):', columns, rows: discards },
  ];
}
