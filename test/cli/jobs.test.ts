import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CliReplica, expectFailure, temporaryDirectory } from '../support/cli.ts';

test('a job is submitted, waited for, read, fetched, cancelled and removed', {
  tags: 'slow',
}, async () => {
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
  writeFileSync(join(folder, 'in'), 'abc', { mode: 0o755 });
  const files = ['--input', join(folder, 'in'), '--output', 'out'];
  const copies = await submit('--array', '2', ...files, '--', 'cp', 'in', 'out');
  await desk.ok('job', 'wait', copies);
  await desk.ok('job', 'get', copies, folder);
  expect(readFileSync(join(folder, '1', 'out'), 'utf8')).toBe('abc');
  expect(statSync(join(folder, '1', 'out')).mode & 0o100).toBe(0o100);
  expect((await desk.run('job', 'get', copies, join(folder, 'in'))).stderr).toMatch(
    /beneath a file/,
  );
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

test('a worker learns from its peer of a member who has joined since it last synced', {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init('desk');
  const { address } = await desk.serve();
  const [bench, ada] = [new CliReplica(), new CliReplica()];
  for (const [name, member] of Object.entries({ bench, ada }))
    await member.ok(
      'join',
      (await desk.ok('invite', '--weight', '0')).json.token,
      address,
      '--name',
      name,
    );
  const worker = bench.start(
    'worker',
    '--allow',
    'ada',
    '--address',
    '127.0.0.1',
    '--peer',
    address,
  );
  await worker.printed('stdout', 'allows ada');
  expect((await worker.stop()).code).toBe(0);
});

test("a flag is never taken from the job's program, or passed over; and errors name it", async () => {
  const desk = await CliReplica.init('desk');
  for (const [words, message] of [
    ['job submit --cpus 2 python3 --version', 'not clear whom "--version" is for'],
    ['job submit --time-limit 400d true', '--time-limit, in milliseconds, must be'],
    ['worker find --allow ada', '--allow is for `quorate worker` itself'],
    ['worker find --cpus 4..1', '--cpus must be a range that goes up'],
    ['worker --allow desk --address 127.0.0.1:99', 'a host with no port'],
  ])
    expect(await desk.run(...words.split(' '))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(message),
    });
  await desk.ok('job', 'submit', '--memory', '2GB', 'true');
  expect((await desk.ok('job', 'list')).json).toMatchObject([{ memoryMb: 2_048 }]);
});

test('a worker must be told whose jobs to run', async () => {
  expectFailure(await new CliReplica().run('--json', 'worker'), 2, 'USAGE', /--allow/);
});
