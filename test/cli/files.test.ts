import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  CliReplica,
  eventually,
  expectFailure,
  temporaryDirectory,
  voters,
} from '../support/cli.ts';
import { contentsOf } from '../support/files.ts';

test('a folder, from tentative to final, and kept in step by serve', { tags: 'slow' }, async () => {
  const { desk, van } = await voters('desk', 'van');
  const [here, there] = [temporaryDirectory(), temporaryDirectory()];
  writeFileSync(join(here, 'a.txt'), 'one');
  expectFailure(
    await desk.run('--json', 'folder', 'sync', here, '--wait', '0.1'),
    4,
    'TIMED_OUT',
    /1 more member/,
  );
  expect((await desk.run('file', 'status')).stdout).toMatch(/^tentative\s+a\.txt/);
  const { address } = await desk.serve('--folder', here);
  await van.ok('sync', address);
  expect((await van.run('folder', 'sync', there)).stdout).toBe('Into the folder: 1 added.\n');
  expect((await van.pipe('two', 'file', 'put', 'a.txt', '-')).code).toBe(0);
  await van.ok('sync', address);
  await eventually(() => expect(contentsOf(here)).toEqual({ 'a.txt': 'two' }));
  expect((await desk.ok('file', 'log', 'a.txt')).json).toMatchObject([
    { by: 'van', status: 'current' },
    { by: 'desk', status: 'replaced' },
  ]);
  await desk.ok('file', 'restore', 'a.txt');
  expect((await desk.run('file', 'get', 'a.txt')).stdout).toBe('one');
});

test('locks, settings and the cache; and their bad input', async () => {
  const desk = await CliReplica.init();
  await desk.serve();
  expect((await desk.ok('file', 'lock', 'plans', '--for', '2h')).json).toMatchObject({
    ttlMs: 7_200_000,
  });
  expect((await desk.ok('file', 'config', '--coding', '2/3')).json.coding).toEqual({
    needed: 2,
    count: 3,
  });
  expect((await desk.ok('file', 'cache', '--limit', '2GB')).json.limitBytes).toBeGreaterThanOrEqual(
    2e9,
  );
  for (const [words, message] of [
    ['file log absent', /does not exist/],
    ['file put ../a /etc/passwd', /"\.\."/],
    ['file config --coding lots', /such as 2\/3/],
    ['file unpin plans', /not pinned/],
    ['folder sync /dev/null', /not a directory/],
  ] as const) {
    const { code, stderr } = await desk.run(...words.split(' '));
    expect([code === 0, stderr]).toEqual([false, expect.stringMatching(message)]);
  }
});
