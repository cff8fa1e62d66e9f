// The requests about the job pool.
import { Queue } from '../../base/queue.ts';
import { deferred } from '../../base/waiting.ts';
import type { Database } from '../../index.ts';
import type {
  FoundWorkers,
  JobInfo,
  JobListOptions,
  JobOptions,
  Jobs,
  LogOptions,
  LogPiece,
  WorkerEvent,
  WorkerInfo,
  WorkerOptions,
  WorkerQuery,
} from '../../jobs/index.ts';

/** More are dropped, if the command that shows them has stopped reading. */
const maxUnreadEvents = 10_000;

async function jobsOf(database: Database): Promise<Jobs> {
  return (await import('../../jobs/index.ts')).openJobs(database);
}

/** It has an id, so that a repeat does nothing. The paths of its inputs are absolute. */
export async function submitJob(
  database: Database,
  { command, ...options }: JobOptions & { id: string; command: string[] },
  signal: AbortSignal,
): Promise<{ id: string }> {
  return (await jobsOf(database)).submit(command, { ...options, signal });
}

export async function listJobs(database: Database, options: JobListOptions): Promise<JobInfo[]> {
  return (await jobsOf(database)).list(options);
}

export async function awaitJob(
  database: Database,
  id: string,
  signal: AbortSignal,
): Promise<JobInfo[]> {
  return (await jobsOf(database)).wait(id, { signal });
}

export async function cancelJob(database: Database, id: string): Promise<number> {
  return (await jobsOf(database)).cancel(id);
}

export async function removeJob(database: Database, id: string): Promise<number> {
  return (await jobsOf(database)).remove(id);
}

export async function listWorkers(database: Database): Promise<WorkerInfo[]> {
  return (await jobsOf(database)).workers();
}

export async function findWorkers(
  database: Database,
  query: WorkerQuery,
  signal: AbortSignal,
): Promise<FoundWorkers> {
  return (await jobsOf(database)).findWorkers({ ...query, signal });
}

export async function* jobLogs(
  database: Database,
  { id, ...options }: LogOptions & { id: string },
  signal: AbortSignal,
): AsyncGenerator<LogPiece, void> {
  yield* (await jobsOf(database)).logs(id, { ...options, signal });
}

export async function* jobOutput(
  database: Database,
  { id, name }: { id: string; name: string },
  signal: AbortSignal,
): AsyncGenerator<Uint8Array, void> {
  yield* (await jobsOf(database)).readOutput(id, name, { signal });
}

/** The worker runs for as long as this is read. */
export async function* work(
  database: Database,
  options: WorkerOptions,
  signal: AbortSignal,
): AsyncGenerator<WorkerEvent, void> {
  const events = new Queue<WorkerEvent>();
  let [arrival, hasEnded] = [deferred(), false];
  const onEvent = (event: WorkerEvent): void => {
    if (events.length < maxUnreadEvents) events.push(event);
    arrival.resolve();
  };
  const worker = await (await jobsOf(database)).startWorker({ ...options, onEvent, signal });
  const end = (): void => {
    hasEnded = true;
    arrival.resolve();
  };
  worker.ended.then(end, end);
  try {
    while (!hasEnded) {
      await arrival.promise;
      arrival = deferred();
      for (let event = events.shift(); event; event = events.shift()) yield event;
    }
    await worker.ended;
  } finally {
    await worker.stop();
  }
}
