import type { Table } from '../../report/table.ts';
import { compare, type Result } from '../comparison.ts';
import { baselineNames, contenders } from '../contenders.ts';
import { formatMinutes, formatShare } from '../format.ts';
import { at } from '../lists.ts';
import { type Contact, defaultWriteEvery, planTrace } from '../trace/trace.ts';
import type { ExperimentContext } from './runs.ts';

const settings = [
  { name: '5 voters', voters: 5, lost: 0, mostTimesLimit: 1.7 },
  { name: '5 voters, 1 lost', voters: 5, lost: 1, mostTimesLimit: 1.3 },
  { name: '9 voters', voters: 9, lost: 0, mostTimesLimit: 2 },
];
const leastCommitted = 0.94;
const names = ['resilient', 'plurality', ...baselineNames] as const;

export async function hospitalExperiment(
  context: ExperimentContext,
  contacts: readonly Contact[],
): Promise<Table[]> {
  const columns: Result[][] = [];
  const targets: string[][] = [];
  for (const { name, voters, lost, mostTimesLimit } of settings) {
    const { schedule, writes } = planTrace(contacts, {
      voters,
      lost,
      writeEvery: defaultWriteEvery,
    });
    const results = await compare(names, schedule, (activity, done, total) =>
      context.onActivity?.(`${name}: ${activity}`, done, total),
    );
    columns.push(results);
    const [ours, limit] = [at(results, 0), at(results, names.indexOf('limit'))];
    const ratio = ours.medianMinutes / limit.medianMinutes;
    targets.push([
      name,
      String(writes),
      Number.isFinite(ratio) ? `${ratio.toFixed(2)}×` : 'none',
      `${mostTimesLimit.toFixed(1)}×`,
      formatShare(ours.committedShare),
      formatShare(leastCommitted),
      ratio <= mostTimesLimit && ours.committedShare >= leastCommitted ? 'yes' : 'no',
    ]);
  }
  return [
    {
      title: 'The resilient rule against its targets (simulated):',
      columns: ['Setting', 'Writes', 'Median / limit', 'At most', 'Committed', 'At least', 'Met'],
      rows: targets,
    },
    {
      title: 'Median minutes to commit at the writer, and share committed by the end (simulated):',
      columns: ['Protocol', ...settings.map(({ name }) => name)],
      rows: names.map((name, row) => [
        contenders[name].label,
        ...columns.map((results) => {
          const { medianMinutes, committedShare } = at(results, row);
          return `${formatMinutes(medianMinutes)} (${formatShare(committedShare)})`;
        }),
      ]),
    },
  ];
}
