// Jobs are rows under reserved keys. A signature stops a made-up job, but whoever writes those rows can
// run a signed one again, or make up its result. So a token that may not submit does not write them.
import type { Database } from '../../database/database.ts';
import { hasJobs } from '../../jobs/attach.ts';
import type { Fields } from '../../state/fields.ts';
import { reservedKey } from '../../state/keys.ts';
import type { BranchJson } from '../../state/transaction-json.ts';
import { isPlainObject } from '../../state/value.ts';
import { needsJobsToken } from '../errors.ts';

const jobsPrefix = reservedKey('jobs/');
/** Every first byte but 0xff, with which reserved keys begin and text never does. */
const ordinaryPrefixes = Array.from({ length: 0xff }, (_, byte) =>
  byte < 0x80 ? String.fromCharCode(byte) : Uint8Array.of(byte),
);

/** Whether the two agree for as long as both last. */
const meetsJobs = (bytes: Uint8Array): boolean =>
  bytes.every((byte, index) => index >= jobsPrefix.length || byte === jobsPrefix[index]);

const isJobKey = (key: unknown): boolean =>
  key instanceof Uint8Array && key.length >= jobsPrefix.length && meetsJobs(key);

const coversJobKeys = (prefix: unknown): boolean =>
  prefix === '' || (prefix instanceof Uint8Array && meetsJobs(prefix));

/** Refuses a write to the pool's rows, and keeps procedures off them. It waits only if it has to. */
export function keptFromJobs<T extends BranchJson>(db: Database, transaction: T): T | Promise<T> {
  const mutations = mutationsOf(transaction);
  for (const mutation of mutations) check(mutation);
  if (!mutations.some(isOpenCall)) return transaction;
  // The limit adds kilobytes to a call, which a space without a pool is spared.
  return hasJobs(db).then((isUsed) => (isUsed ? confined(transaction) : transaction));
}

/** What is malformed is left for the library to refuse. */
function mutationsOf(branch: unknown): Fields[] {
  if (!isPlainObject(branch)) return [];
  const own = Array.isArray(branch.then) ? branch.then.filter(isPlainObject) : [];
  return branch.else === undefined ? own : own.concat(mutationsOf(branch.else));
}

function check({ put, patch, add, delete: deleted, writes }: Fields): void {
  if ([put, patch, add, deleted].some(isJobKey)) throw needsJobsToken("write the job pool's keys");
  if (Array.isArray(writes) && writes.some(coversJobKeys))
    throw needsJobsToken(`call a procedure whose "writes" cover the job pool's keys`);
}

function isOpenCall(mutation: unknown): boolean {
  return isPlainObject(mutation) && mutation.call !== undefined && mutation.writes === undefined;
}

/** What a procedure writes is not known before it runs, so the call itself must carry the limit. */
function confined<T extends BranchJson>(branch: T): T {
  if (!isPlainObject(branch)) return branch;
  const kept = { ...branch };
  if (Array.isArray(branch.then))
    kept.then = branch.then.map((mutation) =>
      isOpenCall(mutation) ? { ...mutation, writes: ordinaryPrefixes } : mutation,
    );
  if (branch.else !== undefined) kept.else = confined(branch.else);
  return kept;
}
