// Jobs are rows under reserved keys, and files. A signature stops a made-up job, but whoever writes those can
// run a signed one again, or make up its result. So a token that may not submit does not write them.
import { applicationsFolder, isWithin } from '../../files/paths.ts';
import type { Fields } from '../../machine/fields.ts';
import { reservedKey } from '../../machine/keys.ts';
import { isPlainObject } from '../../machine/value.ts';
import { needsJobsToken } from '../errors.ts';

const jobsPrefix = reservedKey('jobs/');
const reservedBytes = reservedKey('').length;
const jobsFolder = `${applicationsFolder}/jobs`;

/** Whether the key has at least `minBytes`, and is a prefix of the pool's prefix or starts with it. */
const meetsJobs = (key: unknown, minBytes: number): boolean =>
  key instanceof Uint8Array &&
  key.length >= minBytes &&
  key.every((byte, index) => index >= jobsPrefix.length || byte === jobsPrefix[index]);

/** What is malformed is left for the library to refuse. */
export function refuseJobRows(transaction: unknown): void {
  for (let branch = transaction; isPlainObject(branch); branch = branch.else)
    if (Array.isArray(branch.then)) branch.then.filter(isPlainObject).forEach(check);
}

function check({ put, patch, add, delete: deleted, writes }: Fields): void {
  if ([put, patch, add, deleted].some((key) => meetsJobs(key, jobsPrefix.length)))
    throw needsJobsToken("write the job pool's keys");
  // A procedure reaches reserved keys only through a prefix that is reserved itself.
  if (Array.isArray(writes) && writes.some((prefix) => meetsJobs(prefix, reservedBytes)))
    throw needsJobsToken(`call a procedure whose "writes" cover the job pool's keys`);
}

/** Throws if a shared path that is about to be changed belongs to the job pool. */
export function refuseJobFiles(path: string): void {
  if (path === applicationsFolder || isWithin(path, jobsFolder))
    throw needsJobsToken("change the job pool's files");
}
