import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CliReplica, expectFailure, temporaryDirectory } from './support/cli.ts';

test('a job is submitted, waited for, read, fetched, cancelled and removed', async () => {
  const desk = await CliReplica.init('desk');
  const worker = desk.start('worker', '--allow', 'desk', '--cpus', '2', '--address', '127.0.0.1');
  await worker.printed('stdout', 'ready');
  const submit = async (...args: string[]) => (await desk.ok('job', 'submit', ...args)).json.id;

  const failing = await submit('--', 'sh', '-c', 'echo "$0"; echo oops >&2; exit 3', '--json $x');
  expect((await desk.run('job', 'wait', failing)).code).toBe(3);
  expect(await desk.run('job', 'logs', failing)).toMatchObject({
    stdout: '--json $x\n',
    stderr: 'oops\n',
  });

  const folder = temporaryDirectory();
  writeFileSync(join(folder, 'in'), 'abc');
  const files = ['--input', join(folder, 'in'), '--output', 'out'];
  const copies = await submit('--array', '2', ...files, '--', 'cp', 'in', 'out');
  await desk.ok('job', 'wait', copies);
  await desk.ok('job', 'get', copies, folder);
  expect(readFileSync(join(folder, '1', 'out'), 'utf8')).toBe('abc');
  rmSync(join(folder, '1', 'out'));
  await desk.ok('job', 'get', copies, folder);
  expect(readFileSync(join(folder, '1', 'out'), 'utf8')).toBe('abc');
  writeFileSync(join(folder, '1', 'out'), 'abd');
  expect((await desk.run('job', 'get', copies, folder)).stderr).toMatch(/exists, and differs/);
  await desk.ok('job', 'remove', copies);
  expectFailure(await desk.run('--json', 'job', 'wait', copies), 2, 'INVALID_INPUT', /no job/);

  const large = await submit('--cpus', '64', '--', 'true');
  expect(await desk.run('job', 'wait', large, '--timeout', '0.1')).toMatchObject({
    code: 4,
    stderr: expect.stringContaining('No worker has 64 cpus'),
  });
  await desk.ok('job', 'cancel', large);
  expect((await desk.run('job', 'wait', large)).code).toBe(130);

  const found = async (range: string) => (await desk.ok('worker', 'find', '--cpus', range)).json;
  expect(await found('1..4')).toMatchObject({ workers: [{ name: 'desk' }], complete: true });
  expect(await found('8')).toMatchObject({ workers: [], complete: true });
  expect((await worker.stop()).code).toBe(0);
});

test('a worker must be told whose jobs to run', async () => {
  expectFailure(await new CliReplica().run('--json', 'worker'), 2, 'USAGE', /--allow/);
});
