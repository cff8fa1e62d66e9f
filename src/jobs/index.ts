// `quorate/jobs`: a pool of workers with no head node. See docs/jobs.md.
import { InvalidInputError } from '../base/errors.ts';
import { Database } from '../database/database.ts';
import { jobService } from './attach.ts';
import { Jobs } from './jobs.ts';

export { carryJobs } from './attach.ts';
export { NoJobError } from './errors.ts';
export { jobLimits } from './limits.ts';
export type * from './types.ts';
export type { Worker } from './worker/worker.ts';
export type { Jobs };

/** The space's job pool. It closes with the database. */
export async function openJobs(db: Database): Promise<Jobs> {
  if (!(db instanceof Database))
    throw new InvalidInputError('openJobs() takes what create, join and open give.');
  if (db.isWitness)
    throw new InvalidInputError(`${db.name} is a witness, and keeps no jobs. Use another member.`);
  return new Jobs(db, jobService(db));
}
