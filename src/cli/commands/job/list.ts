import { NoJobError } from '../../../jobs/errors.ts';
import type { JobStatus } from '../../../jobs/types.ts';
import type { Context } from '../../command.ts';
import { parseCount } from '../../input/numbers.ts';
import { describeJob } from './describing.ts';

export async function run(
  { access, output }: Context,
  { id, status, limit }: { id?: string; status?: JobStatus; limit?: string },
): Promise<void> {
  const jobs = await access.call('listJobs', { id, status, limit: parseCount(limit, '--limit') });
  if (id !== undefined && jobs.length === 0 && (status ?? limit) === undefined)
    throw new NoJobError(id);
  await output.result(jobs, ...jobs.map(describeJob));
}
