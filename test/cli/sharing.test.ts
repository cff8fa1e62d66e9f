// Many commands on one directory, of which only one can hold the store.
import { once } from 'node:events';
import { existsSync, renameSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { open } from '../../src/index.ts';
import {
  CliReplica,
  eventually,
  expectFailure,
  type Run,
  temporaryDirectory,
  twoVoters,
} from '../support/cli.ts';

const socketOf = (replica: CliReplica) => join(replica.directory, 'command.sock');

function startAdding(replica: CliReplica, count: number): Promise<Run>[] {
  return Array.from({ length: count }, () => replica.ok('add', 'count', '--by', '1'));
}

/** Fills far more than the pipes between the holder and a reader take. */
async function fill(replica: CliReplica): Promise<string[]> {
  const keys = Array.from({ length: 3_000 }, (_, index) => `k${String(index).padStart(4, '0')}`);
  const database = await open(replica.directory);
  const receipts = await Promise.all(keys.map((key) => database.put(key, 'x'.repeat(1_000))));
  await receipts.at(-1)?.outcome;
  await database.close();
  return keys;
}

/** Starts a command and stops reading from it, as a pager does. */
async function startPaged(replica: CliReplica, ...args: string[]): Promise<Run> {
  const run = replica.start(...args, '--json');
  await once(run.child.stdout, 'data');
  run.child.stdout.pause();
  return run;
}

async function readToEnd(run: Run) {
  run.child.stdout.resume();
  expect((await run.ended).code, run.stderr).toBe(0);
  return run.rows;
}

test.concurrent('twenty parallel additions each apply once', { tags: 'slow' }, async () => {
  const desk = await CliReplica.init();
  await Promise.all(startAdding(desk, 20));
  expect(await desk.get('count')).toBe(20);
  expect(existsSync(socketOf(desk))).toBe(false);
});

test.concurrent.each(['SIGTERM', 'SIGKILL'] as const)(
  'and when the holder gets %s',
  { tags: 'slow' },
  async (signal) => {
    const desk = await CliReplica.init();
    const holder = await desk.watch();
    const adding = startAdding(desk, 10);
    await holder.printed('stdout', '\n');
    await holder.stop(signal);
    await Promise.all(adding);
    expect(await desk.get('count')).toBe(10);
  },
);

test.concurrent('a write that is stored but never answered is not applied again', {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init();
  const holder = await desk.watch();
  // A relay in the socket's place passes on the greeting and the request, but no reply.
  const moved = join(desk.directory, 'moved.sock');
  renameSync(socketOf(desk), moved);
  const relay = createServer((caller) => {
    const callee = connect(moved);
    caller.pipe(callee);
    callee.once('data', (greeting) => {
      caller.write(greeting);
      callee.once('data', async () => {
        relay.close();
        await holder.stop('SIGKILL');
        caller.destroy();
      });
    });
  });
  await once(relay.listen(socketOf(desk)), 'listening');
  await desk.ok('add', 'count', '--by', '1', '--max', '1');
  expect(holder.code).toBe('SIGKILL');
  expect(await desk.get('count')).toBe(1);
});

test.concurrent('a deep directory has a private socket, and a stale one does no harm', {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init('desk', join(temporaryDirectory(), 'deep'.repeat(50)));
  const { server } = await desk.serve();
  expect(statSync(socketOf(desk)).mode & 0o077).toBe(0);
  await desk.ok('put', 'k', '1');
  const second = await desk.run('serve', '--listen', '0', '--json');
  expectFailure(second, 1, 'ALREADY_SERVING', new RegExp(`Process ${server.child.pid} `));

  await server.stop('SIGKILL');
  expect(existsSync(socketOf(desk))).toBe(true);
  await desk.serve();
  expect(await desk.get('k')).toBe(1);
});

test.concurrent('a watch hands the store to serve, and takes it back', async () => {
  const desk = await CliReplica.init();
  const watcher = await desk.watch('seat/');
  await desk.ok('put', 'seat/1', 'before');
  const { server } = await desk.serve();
  await desk.ok('put', 'seat/2', 'during');
  await desk.ok('put', 'other', 'unwatched');
  await server.stop('SIGKILL');
  await desk.ok('put', 'seat/3', 'after');
  for (const value of ['before', 'during', 'after']) await watcher.printed('stdout', value);
  expect(watcher.stdout).not.toContain('unwatched');
  expect((await watcher.stop('SIGINT')).code).toBe(0);
});

test.concurrent('a watch reports what happened while it had no holder', {
  tags: 'slow',
}, async () => {
  const { desk, van, address } = await twoVoters();
  const steps = ['same', 'changed', 'deleted'].map((key) => `{"put":"${key}","value":0}`);
  await desk.pipe(`{"then":[${steps}]}`, 'tx', '-');
  await van.ok('sync', address);
  const { server } = await van.serve();
  const watcher = await van.watch();
  await van.ok('put', 'pending', '1', '--id', 'pending-1');
  await watcher.printed('stdout', 'pending-1');

  watcher.child.kill('SIGSTOP');
  await server.stop('SIGKILL');
  await desk.ok('put', 'changed', '2');
  await van.ok('sync', address);
  await van.ok('delete', 'deleted');
  watcher.child.kill('SIGCONT');
  await watcher.printed('stdout', '\n', 4);
  expect(watcher.rows).toEqual([
    { key: 'pending', value: 1, committed: false, status: 'tentative', id: 'pending-1' },
    { key: 'pending', value: 1, committed: true, status: 'committed', id: 'pending-1' },
    { key: 'changed', value: 2, committed: true, status: 'committed' },
    { key: 'deleted', committed: false, status: 'tentative' },
  ]);
  await watcher.printed('stderr', 'after a break');
});

test.concurrent('a pager blocks nobody, and its listing outlives its holders', {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init();
  const keys = await fill(desk);
  const holding = await startPaged(desk, 'list', 'k');
  const attached = await startPaged(desk, 'list', 'k', '--reverse', '--limit', '2500');
  const log = await startPaged(desk, 'log');
  await desk.ok('put', 'other', '1');
  const { server } = await desk.serve();

  expect((await readToEnd(holding)).map(({ key }) => key)).toEqual(keys);
  await server.stop('SIGKILL');
  const reversed = keys.toReversed().slice(0, 2_500);
  expect((await readToEnd(attached)).map(({ key }) => key)).toEqual(reversed);
  expect(attached.stderr).toContain('changed hands');
  expect(await readToEnd(log)).toEqual((await desk.ok('log')).rows);
});

test.concurrent('a holder that is suspended with Ctrl-Z lets go first', {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init();
  const watcher = await desk.watch();
  watcher.child.kill('SIGTSTP');
  await desk.ok('put', 'k', 'meanwhile');
  await eventually(() => {
    watcher.child.kill('SIGCONT');
    expect(watcher.stderr).toContain('after a break');
  });
  await watcher.printed('stdout', 'meanwhile');
});

test.concurrent('says so when an application holds the directory', { tags: 'slow' }, async () => {
  const desk = await CliReplica.init();
  const database = await open(desk.directory);
  const refused = await desk.run('status', '--json');
  await database.close();
  expectFailure(refused, 1, 'LOCKED', /application/);
});
