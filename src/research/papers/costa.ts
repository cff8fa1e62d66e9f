// The experiments of Costa and others, "Autonomous Resource Selection for Decentralized Utility
// Computing", on the shipped matchmaker.
import { grouped } from '../../base/words.ts';
import { matches } from '../../jobs/scheduling/fit.ts';
import type { Found } from '../../jobs/scheduling/types.ts';
import type { Table } from '../../report/table.ts';
import { formatShare } from '../format.ts';
import { sum, upTo } from '../lists.ts';
import { Pool } from './costa-pool.ts';
import { type QueryKind, selectiveQuery, uniformProfile } from './costa-workload.ts';
import { type Experiment, type ExperimentContext, mean, spread } from './runs.ts';

export interface Setup {
  readonly workers: number;
  readonly limitedQueries: number;
  readonly unlimitedQueries: number;
  /** When to measure, in periods after half of the workers are killed. */
  readonly checkpoints: readonly number[];
}

interface Outcome extends Found {
  /** How many live workers match. */
  readonly matching: number;
}

const periodMs = 10_000;
const warmUpPeriods = 12;
const limit = 50;

const aligned: QueryKind = { name: 'Ranges on cell boundaries', isAligned: true, hasMax: true };
const anywhere: QueryKind = { name: 'Ranges anywhere', isAligned: false, hasMax: true };
const minima: QueryKind = { name: 'Minima anywhere, as of a job', isAligned: false, hasMax: false };

export const costa: Experiment = (context) =>
  runCosta(context, {
    workers: 10_000,
    limitedQueries: 300,
    unlimitedQueries: 10,
    checkpoints: [0, 3, 6, 12, 18, 24, 36],
  });

export async function runCosta(
  { seed, onActivity }: ExperimentContext,
  setup: Setup,
): Promise<Table[]> {
  const pool = new Pool(`${seed} costa`, periodMs);
  const allPeriods = warmUpPeriods + Math.max(...setup.checkpoints);
  const gossipUntil = async (untilMs: number): Promise<void> => {
    while (pool.scheduler.nowMs < untilMs) {
      onActivity?.('gossip', Math.min(allPeriods, pool.scheduler.nowMs / periodMs), allPeriods);
      await pool.pass(Math.min(periodMs, untilMs - pool.scheduler.nowMs));
    }
  };
  for (const index of upTo(setup.workers)) pool.start(uniformProfile(`w${index}`, pool.random));
  await gossipUntil(warmUpPeriods * periodMs);

  const steadyRows: string[][] = [];
  for (const kind of [aligned, anywhere, minima]) {
    const limited = await ask(pool, kind, setup.limitedQueries, limit);
    const unlimited = await ask(pool, kind, setup.unlimitedQueries, Number.POSITIVE_INFINITY);
    steadyRows.push([
      kind.name,
      (mean(limited.map(({ matching }) => matching)) / setup.workers).toFixed(3),
      wastedHops(limited, 2),
      delivery(unlimited),
      wastedHops(unlimited, 0),
    ]);
  }

  const doomed = pool.random.shuffled([...pool.workers.keys()]).slice(setup.workers / 2);
  for (const id of doomed) pool.kill(id);
  const killedAtMs = pool.scheduler.nowMs;
  const healingRows: string[][] = [];
  for (const periods of setup.checkpoints) {
    await gossipUntil(killedAtMs + periods * periodMs);
    const elapsedMs = pool.scheduler.nowMs - killedAtMs;
    const outcomes = await ask(pool, anywhere, setup.unlimitedQueries, Number.POSITIVE_INFINITY);
    const complete = outcomes.filter(({ isComplete }) => isComplete);
    healingRows.push([
      (elapsedMs / 1_000).toFixed(0),
      delivery(outcomes),
      grouped(sum(outcomes.map(missed))),
      `${complete.length} of ${outcomes.length}`,
      grouped(sum(complete.map(missed))),
    ]);
  }

  return [
    {
      title: `Queries among ${grouped(setup.workers)} workers (simulated):`,
      columns: [
        'Query',
        'Selectivity',
        `Wasted hops, ${limit} results`,
        'Matches reached, no limit',
        'Wasted hops, no limit',
      ],
      rows: steadyRows,
    },
    {
      title: 'Queries with no limit, after half of the workers die at once (simulated):',
      columns: [
        'Seconds after',
        'Matches reached',
        'Missed',
        'Said to be complete',
        'Missed by those',
      ],
      rows: healingRows,
    },
  ];
}

/** All at once, each from a worker picked at random. */
function ask(pool: Pool, kind: QueryKind, count: number, most: number): Promise<Outcome[]> {
  const workers = [...pool.workers.values()];
  const outcomes = upTo(count).map(async () => {
    const query = selectiveQuery(kind, workers, pool.random);
    const found = await pool.random.pick(workers).matchmaker.find(query, most);
    return { ...found, matching: workers.filter((worker) => matches(query, worker)).length };
  });
  return pool.scheduler.run(Promise.all(outcomes));
}

function missed({ matching, workers }: Outcome): number {
  return matching - workers.length;
}

function delivery(outcomes: readonly Outcome[]): string {
  return formatShare(1 - sum(outcomes.map(missed)) / sum(outcomes.map(({ matching }) => matching)));
}

function wastedHops(outcomes: readonly Outcome[], digits: number): string {
  return spread(
    outcomes.map((outcome) => outcome.wastedHops),
    digits,
  );
}
