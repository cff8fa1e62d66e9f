// Machines and jobs after Kim's and Lee's. Neither gives its distributions in full, so the weights are ours.
import { fits } from '../../jobs/scheduling/fit.ts';
import type { Needs, Profile } from '../../jobs/scheduling/types.ts';
import { Random } from '../../sim/world/random.ts';
import { sum, upTo } from '../lists.ts';

export interface Job {
  readonly id: string;
  readonly atMs: number;
  /** At a speed of 1. */
  readonly workMs: number;
  readonly needs: Needs;
}

export interface Workload {
  readonly profiles: readonly Profile[];
  /** In order of submission. */
  readonly jobs: readonly Job[];
}

export interface Shape {
  readonly workers: number;
  readonly jobs: number;
  readonly isMultiCore: boolean;
  readonly meanWorkMs: number;
  /** The work submitted in a second, as a share of what all the cores can do in one. */
  readonly offeredLoad: number;
}

const submitter = 'lab';
const platforms = ['linux-x64', 'linux-arm64', 'darwin-arm64', 'win32-x64'];
/** Kim's lightly constrained jobs name 1.3 of 3 resources. */
const constrainedShare = 1.3 / 3;

/** Many are small and few are large. */
const steps = [1, 2, 4, 8].map((factor, index) => ({ factor, weight: 4 - index }));
const speeds = [1, 1.25, 1.5, 2].map((speed, index) => ({ speed, weight: 4 - index }));

export function makeWorkload(seed: string, shape: Shape): Workload {
  const random = new Random(seed);
  const step = (): number => random.pickWeighted(steps).factor;
  const wanted = (): number => (random.chance(constrainedShare) ? step() : 1);
  const profiles = upTo(shape.workers).map((index): Profile => {
    const cpus = shape.isMultiCore ? step() : 1;
    return {
      id: `worker-${index}`,
      platform: random.pick(platforms),
      cpus,
      memoryMb: 2_048 * cpus * step(),
      diskMb: 20_480 * cpus * step(),
      speed: random.pickWeighted(speeds).speed,
      labels: [],
      allows: [submitter],
    };
  });
  const drawNeeds = (): Needs => ({
    platform: random.pick(profiles).platform,
    cpus: shape.isMultiCore ? wanted() : 1,
    memoryMb: 2_048 * wanted(),
    diskMb: 20_480 * wanted(),
    labels: [],
    submitter,
  });
  // One that fits no worker would wait for ever under any scheduler.
  const drafts = upTo(shape.jobs)
    .map(() => ({ needs: drawNeeds(), workMs: shape.meanWorkMs * (0.5 + random.fraction()) }))
    .filter(({ needs }) => profiles.some((profile) => fits(needs, profile)));
  const capacity = sum(profiles.map(({ cpus, speed }) => cpus * speed));
  const coreMs = sum(drafts.map(({ needs, workMs }) => needs.cpus * workMs));
  const gapMs = coreMs / drafts.length / (capacity * shape.offeredLoad);
  let atMs = 0;
  const jobs = drafts.map((draft, index) => {
    atMs += random.exponential(gapMs);
    return { ...draft, id: `job-${index}`, atMs };
  });
  return { profiles, jobs };
}
