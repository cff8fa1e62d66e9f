// The routes that submit, list and cancel jobs, and list the workers.
import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { formatBytes } from '../../base/limits.ts';
import { onAbort } from '../../base/waiting.ts';
import type { Jobs } from '../../jobs/index.ts';
import type { JobInfo, JobOptions, JobStatus } from '../../jobs/types.ts';
import { parseFields } from '../../machine/fields.ts';
import { textOf } from '../bodies.ts';
import type { Call } from '../call.ts';
import { parseJson } from '../json-text.ts';
import { httpLimits } from '../limits.ts';
import { decodeText } from '../query.ts';
import { retryIdOf } from '../writes.ts';
import { findJobs, poolIfUsed, poolOf } from './lookup.ts';

const statuses: readonly JobStatus[] = [
  'waiting',
  'queued',
  'running',
  'succeeded',
  'failed',
  'cancelled',
];

/** Without `inputs`, which would let a client read any file of the server's machine. */
const optionNames: readonly (keyof JobOptions)[] = [
  'id',
  'name',
  'cpus',
  'memoryMb',
  'diskMb',
  'platform',
  'labels',
  'env',
  'timeLimitMs',
  'retries',
  'array',
  'outputs',
  'nodes',
  'maxLatencyMs',
];

export async function submitJob(call: Call): Promise<void> {
  const { exchange } = call;
  const body = parseJson(textOf(await exchange.readBody(httpLimits.maxJobBodyBytes)), 'The body');
  const { command, ...options } = parseFields(body, 'The body', ['command', ...optionNames]);
  if (!Array.isArray(command))
    throw new InvalidInputError(
      'The body needs a "command": the program and its arguments, as in ["echo", "hello"]. No shell splits it.',
    );
  const retryId = retryIdOf(exchange);
  if (options.id === undefined) options.id = retryId;
  if (retryId !== undefined && options.id !== retryId)
    throw new InvalidInputError('The Idempotency-Key and the body\'s "id" differ. Give one.');
  const pool = await poolOf(call);
  call.checkToken();
  const { id } = await pool.submit(command, options as JobOptions);
  exchange.headers.push('location', `/v1/jobs/${encodeURIComponent(id)}`);
  exchange.sendJson(202, { id });
}

export async function listJobs(call: Call): Promise<void> {
  const options = { status: call.query.choice('status', statuses), limit: call.query.limit() };
  const pool = await poolIfUsed(call);
  sendJobs(call, (await pool?.list(options)) ?? []);
}

function sendJobs({ exchange }: Call, jobs: readonly JobInfo[]): void {
  let bytes = 0;
  const texts = jobs.map((job) => {
    const text = JSON.stringify(job);
    bytes += Buffer.byteLength(text);
    if (bytes <= httpLimits.maxJobListBytes) return text;
    throw new LimitError(
      `These jobs take more than ${formatBytes(httpLimits.maxJobListBytes)} to list. Give /v1/jobs a lower "limit", or name one job.`,
    );
  });
  exchange.sendJsonText(200, `{"jobs":[${texts.join()}]}`);
}

export async function getJob(call: Call): Promise<void> {
  const id = decodeText(call.argument);
  const waitMs = call.query.durationMs('wait');
  const { pool, jobs } = await findJobs(call, id);
  if (!waitMs) return sendJobs(call, jobs);
  await waitForEnd(pool, id, waitMs, call.exchange.signal);
  const latest = await findJobs(call, id);
  call.checkToken();
  sendJobs(call, latest.jobs);
}

/** Running out of time is no failure: the answer says how far the job has come. */
async function waitForEnd(pool: Jobs, id: string, ms: number, signal: AbortSignal): Promise<void> {
  const over = new AbortController();
  const timer = setTimeout(() => over.abort(), ms);
  const stopListening = onAbort(signal, () => over.abort());
  try {
    await pool.wait(id, { signal: over.signal });
  } catch (error) {
    if (!over.signal.aborted) throw error;
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}

export async function cancelJob(call: Call): Promise<void> {
  const id = decodeText(call.argument);
  const { pool } = await findJobs(call, id);
  call.exchange.sendJson(200, { cancelled: await pool.cancel(id) });
}

export async function listWorkers(call: Call): Promise<void> {
  const pool = await poolIfUsed(call);
  call.exchange.sendJson(200, { workers: (await pool?.workers()) ?? [] });
}
