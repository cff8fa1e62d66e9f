import { JobAudit, type JobOrder, type Offer } from '../checks/jobs.ts';
import { ConnectedSimulation, drawConditions, type Plan } from '../connected/simulation.ts';
import { Random } from '../world/random.ts';

/** Rare things that runs with jobs must reach now and then. */
export const poolMarks = [
  'run lost with its worker',
  'run overlapped its successor',
  'run retried',
  'run cancelled',
  'job failed for good',
  'parallel job done',
  'parallel job begun again',
  'job started while its submitter was off',
  'job removed',
  'id given again',
  'id contested',
  'output fetched',
  'log followed across attempts',
] as const;

export type PoolMark = (typeof poolMarks)[number];

export interface PoolPlan extends Plan {
  /** The first so many vote. */
  readonly voters: number;
  readonly matchmaker: 'can' | 'cells';
  readonly leaseMs: number;
  readonly compacts: boolean;
  /** The first two can run any member's job. */
  readonly offers: readonly Offer[];
}

export function poolPlanOf(seed: number): PoolPlan {
  const random = new Random(`pool plan ${seed}`);
  const size = random.pick([3, 4, 4, 5]);
  const names = Array.from({ length: size }, (_, at) => `m${at}`);
  const workers = random.shuffled(names).slice(0, random.integer(2, size));
  return {
    size,
    voters: random.pick([1, 3, size]),
    shape: random.pick(['mesh', 'mesh', 'star', 'ring'] as const),
    matchmaker: random.pick(['can', 'cells'] as const),
    leaseMs: random.pick([2_000, 5_000, 10_000]),
    compacts: random.chance(0.3),
    offers: workers.map((name, at) => ({
      name,
      cpus: random.pick(at < 2 ? [2, 3, 4] : [1, 2, 8]),
      memoryMb: random.pick([1_000, 4_000]),
      allow: at < 2 || random.chance(0.5) ? names : names.slice(1),
    })),
    steps: random.integer(30, 70),
    meanGapMs: random.pick([40, 200, 600]),
    ...drawConditions(random),
  };
}

/** What the actions and checks of one run with jobs share. */
export class PoolSimulation extends ConnectedSimulation<PoolPlan, PoolMark> {
  readonly audit: JobAudit = new JobAudit();
  /** By token. */
  readonly orders: Map<string, JobOrder> = new Map();
  /** The tokens of the acknowledged jobs that must still exist at the end. */
  readonly owed: Set<string> = new Set();
  /** Those that were given to ranks, which by then had their inputs. */
  readonly endpoints: Map<string, { readonly runDirectory: string; readonly worker: string }> =
    new Map();
}
