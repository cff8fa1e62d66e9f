// The way to the job pool. Its code is loaded at the first request that needs it.
import { InvalidInputError } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import { hasJobs } from '../../jobs/attach.ts';
import type { Jobs } from '../../jobs/index.ts';
import type { JobInfo } from '../../jobs/types.ts';
import type { Call } from '../call.ts';
import { HttpError } from '../errors.ts';

export async function poolOf({ db }: Call): Promise<Jobs> {
  return (await import('../../jobs/index.ts')).openJobs(db);
}

/** A look at a space that has no jobs does not start their machinery. */
export async function poolIfUsed(call: Call): Promise<Jobs | undefined> {
  return (await hasJobs(call.db)) ? poolOf(call) : undefined;
}

/** One job, or all of an array. */
export async function findJobs(call: Call, id: string): Promise<{ pool: Jobs; jobs: JobInfo[] }> {
  if (id === '') throw new InvalidInputError("The path needs a job's id. /v1/jobs lists them.");
  const pool = await poolIfUsed(call);
  const jobs = (await pool?.list({ id })) ?? [];
  if (pool && jobs.length > 0) return { pool, jobs };
  throw new HttpError(
    'NOT_FOUND',
    `No job ${quoted(id)} is known here. Check the id, or sync with the replica that submitted it.`,
  );
}

export async function findOneJob(call: Call, id: string): Promise<{ pool: Jobs; job: JobInfo }> {
  const { pool, jobs } = await findJobs(call, id);
  const job = jobs[0] as JobInfo;
  if (jobs.length === 1) return { pool, job };
  throw new InvalidInputError(
    `${quoted(id)} is an array. Name one of its jobs, such as ${quoted(job.id)}.`,
  );
}
