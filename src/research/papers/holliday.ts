// Holliday, Steinke, Agrawal and El Abbadi, "Epidemic Algorithms for Replicated Databases".

import type { Table } from '../../report/table.ts';
import type { Random } from '../../sim/world/random.ts';
import { hollidayOptimistic } from '../baselines/holliday-optimistic.ts';
import { hollidayQuorum } from '../baselines/holliday-quorum.ts';
import { hollidayWriteAll } from '../baselines/holliday-write-all.ts';
import { upTo } from '../lists.ts';
import type { Protocol, Schedule, ScheduledEvent } from '../model.ts';
import { shipped } from '../shipped.ts';
import {
  type ExperimentContext,
  meansOf,
  repeat,
  type Series,
  shareCommitted,
  spread,
} from './runs.ts';

const messageEveryMs = 2;
const updateShare = 0.25;
const updatesPerRun = 100;
const quietMs = 600;

interface Load {
  readonly sites: number;
  readonly items: number;
  /** Over all sites, read-only ones included. Those stay local, so only updates are played. */
  readonly transactionsPerSecond: number;
}

/** Times are milliseconds. */
function transactions({ sites, items, transactionsPerSecond }: Load, random: Random): Schedule {
  const someItems = (count: number): number[] => {
    const chosen = new Set<number>();
    while (chosen.size < count) chosen.add(random.integer(0, items - 1));
    return [...chosen];
  };
  let end = 0;
  const events = upTo(updatesPerRun).map((write): ScheduledEvent => {
    end += random.exponential(1000 / (updateShare * transactionsPerSecond));
    const [reads, writes] = [someItems(random.integer(5, 8)), someItems(random.integer(1, 4))];
    return { kind: 'write', time: end, write, device: random.integer(0, sites - 1), reads, writes };
  });
  for (const from of upTo(sites)) {
    const start = messageEveryMs * random.fraction();
    for (let time = start; time < end + quietMs; time += messageEveryMs) {
      events.push({ kind: 'pull', time, from, to: (from + random.integer(1, sites - 1)) % sites });
    }
  }
  return { weights: upTo(sites).fill(1), events: events.sort((a, b) => a.time - b.time) };
}

function series(load: Load, runs: number): Series {
  const name = `${load.sites} sites, ${load.items} items, ${load.transactionsPerSecond} a second`;
  return { name, runs, schedule: (random) => transactions(load, random) };
}

/** The optimistic protocol commits everything, so what counts is how much needs no repair. */
async function shareWithoutConflict(context: ExperimentContext, runs: Series): Promise<string> {
  const percents: number[] = [];
  const counting: Protocol = async (schedule, onOutcome, onProgress) => {
    const inConflict = new Set<number>();
    await hollidayOptimistic((write) => inConflict.add(write))(schedule, onOutcome, onProgress);
    percents.push(100 * (1 - inConflict.size / updatesPerRun));
  };
  await repeat(context, counting, runs);
  return spread(percents, 1, '%');
}

async function risingConflict(context: ExperimentContext): Promise<Table[]> {
  const [shares, delays]: [string[][], string[][]] = [[], []];
  for (const items of [1000, 300, 100, 30]) {
    const load = { sites: 10, items, transactionsPerSecond: 500 };
    const all = [
      await repeat(context, hollidayWriteAll, series(load, 10)),
      await repeat(context, hollidayQuorum, series(load, 10)),
      await repeat(context, shipped('resilient'), series(load, 3)),
    ];
    const optimistic = await shareWithoutConflict(context, series(load, 10));
    shares.push([String(items), ...all.map(shareCommitted), optimistic]);
    delays.push([String(items), ...all.map((runs) => spread(meansOf(runs, (f) => f.atWriter)))]);
  }
  const columns = ['Items', 'Write-all', 'Quorum', 'Quorate resilient'];
  return [
    {
      title: 'Updates committed, with 10 sites and 500 transactions a second (simulated):',
      columns: [...columns, 'Optimistic, without a conflict'],
      rows: shares,
    },
    { title: 'Mean milliseconds to commit at the writer (simulated):', columns, rows: delays },
  ];
}

/** The paper's shares of updates follow from the commit rates and mixes that its text gives. */
async function papersLoads(context: ExperimentContext): Promise<Table> {
  const loads = [
    [10, 167, '95%', 'not given'],
    [25, 156, '90%', '96%'],
    [25, 250, '82%', '96%'],
    [25, 500, '55%', '70%'],
  ] as const;
  const rows: string[][] = [];
  for (const [sites, transactionsPerSecond, writeAll, quorum] of loads) {
    const runs = series({ sites, items: 1000, transactionsPerSecond }, 10);
    rows.push([
      String(sites),
      String(transactionsPerSecond),
      writeAll,
      shareCommitted(await repeat(context, hollidayWriteAll, runs)),
      quorum,
      shareCommitted(await repeat(context, hollidayQuorum, runs)),
    ]);
  }
  return {
    title: "Updates committed at the paper's loads, with 1,000 items (simulated):",
    columns: ['Sites', 'A second', 'Write-all, paper', 'Here', 'Quorum, paper', 'Here'],
    rows,
  };
}

export async function hollidayExperiments(context: ExperimentContext): Promise<Table[]> {
  return [...(await risingConflict(context)), await papersLoads(context)];
}
