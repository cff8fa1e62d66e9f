// Schedulers that know every queue at every moment, and whose decisions take no time.
import { fits } from '../../jobs/scheduling/fit.ts';
import { LocalQueue } from '../../jobs/scheduling/local-queue.ts';
import type { Profile } from '../../jobs/scheduling/types.ts';
import { Scheduler } from '../../sim/world/scheduler.ts';
import type { Job, Workload } from './kim-workload.ts';

interface Worker {
  readonly profile: Profile;
  readonly queue: LocalQueue;
}

const canStart = ({ needs }: Job, { profile, queue }: Worker): boolean =>
  queue.wouldStart({ needs, bypassed: 0 }) && fits(needs, profile);

const jobsPerCore = ({ profile, queue: { load } }: Worker): number =>
  (load.waiting + load.running) / profile.cpus;

/**
 * Gives each job's wait. A job goes to the fastest worker that can start it. Failing that it joins the
 * `shortest` capable queue for good, or a `shared` one from which any worker takes the oldest that it can start.
 */
export async function runCentral(
  { profiles, jobs }: Workload,
  queues: 'shortest' | 'shared',
): Promise<number[]> {
  const clock = new Scheduler();
  const workers = profiles
    .toSorted((a, b) => b.speed - a.speed)
    .map((profile) => ({ profile, queue: new LocalQueue(profile) }));
  const shared = new Set<Job>();
  const waitsMs: number[] = [];
  let onAllStarted = (): void => {};

  const release = (job: Job, worker: Worker): void => {
    worker.queue.remove(job.id);
    for (const next of shared) if (canStart(next, worker)) assign(next, worker);
  };
  const assign = (job: Job, worker: Worker): void => {
    const onGranted = (): void => {
      if (waitsMs.push(clock.nowMs - job.atMs) === jobs.length) onAllStarted();
      clock.after(job.workMs / worker.profile.speed, () => release(job, worker));
    };
    shared.delete(job);
    worker.queue.add({ id: job.id, order: job.atMs, needs: job.needs, bypassed: 0, onGranted });
  };
  const shortestFor = ({ needs }: Job): Worker =>
    workers
      .filter(({ profile }) => fits(needs, profile))
      .reduce((best, worker) => (jobsPerCore(worker) < jobsPerCore(best) ? worker : best));

  for (const job of jobs) {
    clock.after(job.atMs, () => {
      const idle = workers.find((worker) => canStart(job, worker));
      if (idle || queues === 'shortest') assign(job, idle ?? shortestFor(job));
      else shared.add(job);
    });
  }
  await clock.run(new Promise<void>((resolve) => (onAllStarted = resolve)));
  return waitsMs;
}
