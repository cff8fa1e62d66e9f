// A job pool as an earlier version stored it. See test/fixtures/format-1/README.md.
import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { moved } from '../../src/index.ts';
import { type LogOptions, openJobs } from '../../src/jobs/index.ts';
import { collect, workspace } from '../support/spaces.ts';

async function unpack() {
  const here = workspace();
  cpSync(new URL('../fixtures/format-1/jobs', import.meta.url), here.root, { recursive: true });
  await moved(here.path('a'));
  const jobs = await openJobs(await here.open('a'));
  const logOf = async (id: string, options?: LogOptions) =>
    (await collect(jobs.logs(id, options))).map(({ stream, bytes }) => [
      stream,
      Buffer.from(bytes).toString(),
    ]);
  return { jobs, logOf };
}

test('jobs in format 1 keep their results, logs and outputs', async () => {
  const { jobs, logOf } = await unpack();
  expect(await jobs.list()).toMatchObject([
    { id: 'short', name: 'A short log', status: 'succeeded', submitter: 'a', workers: ['b'] },
    { id: 'long', status: 'succeeded', outputs: [{ size: 4 }, { size: 4 }] },
    { id: 'array.0', code: 0 },
    { id: 'array.1', code: 1 },
    { id: 'retried', code: 0, attempts: 2 },
    { id: 'cancelled', status: 'cancelled' },
    { id: 'parallel', status: 'running', nodes: 2 },
    { id: 'waiting', status: 'waiting' },
  ]);
  expect(await logOf('short')).toEqual([
    ['stdout', 'out\n'],
    ['stderr', 'err\n'],
  ]);
  const counted = Array.from({ length: 1_000 }, (_, at) => `${at + 1}\n`).join('');
  expect(await logOf('long')).toEqual([['stdout', counted]]);
  expect(await logOf('retried', { attempt: 1 })).toEqual([['stdout', 'try 1\n']]);
  expect(await logOf('cancelled')).toEqual([['stderr', 'stuck\n']]);
  expect(String(await collect(jobs.readOutput('long', 'out/1.txt')))).toBe('one\n');
});

test('a job in format 1 that waited runs, with its signature, inputs and environment', {
  tags: 'slow',
}, async () => {
  const { jobs, logOf } = await unpack();
  await jobs.startWorker({ allow: ['a'], labels: ['later'], address: '127.0.0.1' });
  expect(await jobs.wait('waiting')).toMatchObject([{ code: 0, workers: ['a'] }]);
  expect(await logOf('waiting')).toEqual([['stdout', 'input\né\n']]);
  // Its workers' leases lapse, and one worker is too few for it.
  await expect
    .poll(() => jobs.list({ id: 'parallel' }), { timeout: 30_000 })
    .toMatchObject([{ status: 'waiting', attempts: 1 }]);
});
