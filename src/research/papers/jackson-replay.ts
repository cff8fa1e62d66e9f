// Replays a log on the shipped pool, and on a central scheduler. Both give each job's wait.
import { CanMatchmaker } from '../../jobs/overlays/can/can.ts';
import { LocalQueue } from '../../jobs/scheduling/local-queue.ts';
import { Scheduler as JobScheduler } from '../../jobs/scheduling/scheduler.ts';
import type { Random } from '../../sim/world/random.ts';
import { Scheduler } from '../../sim/world/scheduler.ts';
import type { LoggedJob } from './jackson-log.ts';
import { type Job, Pool } from './jackson-pool.ts';

const minuteMs = 60_000;
/** Far longer than a real pool's, so that months can be simulated. */
const periodMs = 60 * minuteMs;
const gossipPeriodMs = 240 * minuteMs;
const warmUpMs = 30 * gossipPeriodMs;

export async function waitsInPoolMs(
  log: readonly LoggedJob[],
  workers: number,
  random: Random,
  onSubmitted?: (count: number) => void,
): Promise<number[]> {
  const pool = new Pool({
    random,
    workers,
    cpus: 1,
    periodMs,
    commitMs: () => 20,
    delaysMs: () => [0.5],
    matchmaker: (parts) => new CanMatchmaker({ ...parts, periodMs: gossipPeriodMs }),
    placer: (parts) => new JobScheduler(parts),
  });
  const { clock } = pool;
  const replay = async (): Promise<number[]> => {
    const waits: Promise<number>[] = [];
    for (const { submitMs, nodes, runMs } of log) {
      await clock.sleep(Math.max(0, warmUpMs + submitMs - clock.nowMs));
      waits.push(waitOf(pool.submit(nodes, runMs), clock.nowMs));
      onSubmitted?.(waits.length);
    }
    return Promise.all(waits);
  };
  // Gossip never ends, so a job that never started would keep the run going.
  const serialMs = log.reduce((sum, { runMs }) => sum + runMs + periodMs, 0);
  clock.after(warmUpMs + (log.at(-1)?.submitMs ?? 0) + 2 * serialMs, () => {
    throw new Error(`${pool.jobs.size} jobs never ended.`);
  });
  return clock.run(replay());
}

async function waitOf(job: Job, submittedAtMs: number): Promise<number> {
  await job.done.promise;
  return (job.startedAtMs ?? Number.NaN) - submittedAtMs;
}

/** One of the workers' own queues, holding all the cores. It decides and starts in no time. */
export function waitsAtCentreMs(log: readonly LoggedJob[], workers: number): Promise<number[]> {
  const clock = new Scheduler();
  const coresOnly = { memoryMb: 0, diskMb: 0 };
  const queue = new LocalQueue({ cpus: workers, ...coresOnly });
  const waits = log.map(async ({ submitMs, runMs, nodes }, order) => {
    await clock.sleep(submitMs);
    const id = String(order);
    await new Promise<void>((onGranted) =>
      queue.add({ id, order, needs: { cpus: nodes, ...coresOnly }, bypassed: 0, onGranted }),
    );
    clock.after(runMs, () => queue.remove(id));
    return clock.nowMs - submitMs;
  });
  return clock.run(Promise.all(waits));
}
