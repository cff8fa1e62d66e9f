// The recipes of docs/operations.md that take long, or need tools that only Linux has.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { copyOf, eventually, expectFailure, main, voters } from '../../support/cli.ts';

const onLinux = test.runIf(process.platform === 'linux');

test('a forked serve says so once, and is repaired while it runs', async () => {
  const { desk, van } = await voters('desk', 'van');
  const twin = copyOf(van);
  await twin.ok('moved');
  await van.ok('put', 'a', '1');
  await twin.ok('put', 'b', '2');
  const { address } = await desk.serve();
  await van.serve('--peer', address);
  await desk.get('a', '--fresh');
  const { server } = await twin.serve('--peer', address);
  await server.printed('stderr', 'Stopped');
  expect((await twin.ok('status')).json.stopped.code).toBe('FEED_FORKED');
  expectFailure(await twin.run('repair', address, '--json'), 2, 'INVALID_INPUT', /--name/);
  expect((await twin.ok('repair', address, '--name', 'twin')).json.resubmitted).toBe(1);
  await eventually(async () => expect(await desk.get('b', '--committed')).toBe(2));
  expect(server.stderr.match(/two versions/g)).toHaveLength(1);
});

test('serve takes the store back from a repair that is killed', async () => {
  const { desk } = await voters('desk');
  const { server } = await desk.serve();
  const silent = createServer((socket) => socket.on('error', () => {})).listen(0, '127.0.0.1');
  onTestFinished(() => void silent.close());
  await once(silent, 'listening');
  const repair = desk.start('repair', `ws://127.0.0.1:${(silent.address() as AddressInfo).port}`);
  await once(silent, 'connection');
  const waiting = desk.ok('put', 'k', '1');
  await repair.stop('SIGKILL');
  await server.printed('stderr', 'Serving again');
  expect((await waiting).json.status).toBe('committed');
});

test('the sync that removes its peer succeeds, and that serve says why it stopped', async () => {
  const { desk, van } = await voters('desk', 'van');
  const { server, address } = await van.serve();
  await desk.ok('member', 'remove', 'van');
  await desk.ok('sync', address);
  await server.printed('stderr', 'Stopped: van was removed');
  expect((await desk.ok('member', 'list')).json).toMatchObject([{ name: 'desk' }]);
});

test('a change is recognised when repeated behind many pending writes', async () => {
  const { desk, van } = await voters('desk', 'van');
  const { address } = await desk.serve();
  for (let i = 0; i < 5; i++) await desk.ok('put', 'k', String(i));
  await desk.ok('member', 'role', 'desk', 'writer');
  expect((await desk.ok('member', 'role', 'desk', 'writer')).json).toEqual({ status: 'tentative' });
  const waiting = desk.ok('member', 'role', 'desk', 'writer', '--wait', '60');
  await van.ok('sync', address);
  expect((await waiting).json.status).toBe('committed');
  expect((await desk.ok('status')).json.roles).toEqual([{ name: 'desk', role: 'writer' }]);
});

test('dynamic voting sets a silent voter aside, until it is back', async () => {
  const { desk, van, shop, laptop } = await voters('desk', 'van', 'shop', 'laptop');
  const { address } = await desk.serve();
  await van.serve('--peer', address);
  await shop.serve('--peer', address);
  await desk.ok('member', 'dynamic', 'on', '--after', '5', '--wait', '30');
  for (let i = 0; i < 6; i++) await desk.ok('put', 'k', String(i), '--wait', '30');
  await eventually(async () => expect((await desk.ok('status')).json.away).toEqual(['laptop']));
  await desk.ok('member', 'dynamic', 'off', '--wait', '30');
  await laptop.ok('sync', address);
  await eventually(async () => expect((await desk.ok('status')).json.away).toEqual([]));
});

test('with a lent seat an import commits, and reaches a watch in a snapshot', async () => {
  const { desk, van } = await voters('desk', 'van');
  const { address } = await desk.serve();
  await van.ok('member', 'lend', 'desk');
  await van.ok('sync', address);
  // More rows than a replica that cannot commit would take.
  const { limits } = await import('../../../src/index.ts');
  const rows = Array.from({ length: limits.maxPendingOperations + 1 }, (_, i) => `${i}\n`);
  const check = await desk.pipe(`id\n${rows.join('')}`, 'import', '-', '--key', 'id', '--dry-run');
  expect(check.code, check.stderr).toBe(0);

  const watcher = await van.watch();
  await desk.pipe('id,n\nk,1\n', 'import', '-', '--key', 'id', '--value', 'n');
  await desk.ok('compact');
  expect((await van.ok('sync', address)).json.snapshotPages).toBeGreaterThan(0);
  await watcher.printed('stdout', '\n');
  expect(watcher.rows).toEqual([{ key: 'k', value: 1, committed: true, status: 'committed' }]);
});

onLinux('on a full disk serve says so once, serves reads, and carries on', async () => {
  const { desk } = await voters('desk');
  const { server } = await desk.serve();
  const limitFiles = (size: string) =>
    execFileSync('prlimit', ['--pid', String(server.child.pid), `--fsize=${size}:`]);
  await desk.ok('put', 'a', '1');
  limitFiles('1');
  expectFailure(await desk.run('put', 'b', '2', '--json'), 1, 'STORAGE', /Make room/);
  await server.printed('stderr', 'Stopped');
  expectFailure(await desk.run('put', 'b', '2', '--json'), 1, 'STORAGE');
  expect(await desk.get('a')).toBe(1);
  limitFiles('unlimited');
  await server.printed('stderr', 'takes writes again');
  await desk.ok('put', 'b', '2');
  expect(server.stderr.match(/Stopped/g)).toHaveLength(1);
});

onLinux("at a terminal, recover takes the replica's name and nothing else", async () => {
  const { desk } = await voters('desk', 'van');
  const answer = async (text: string): Promise<unknown> => {
    const command = `"${process.execPath}" "${main}" -C "${desk.directory}" recover`;
    const terminal = spawn('script', ['-qec', command, '/dev/null']);
    onTestFinished(() => void terminal.kill());
    terminal.stdout.resume();
    terminal.stdin.write(`${text}\n`);
    return (await once(terminal, 'exit'))[0];
  };
  expect(await answer('yes')).toBe(2);
  expect((await desk.ok('member', 'list')).json).toHaveLength(2);
  expect(await answer('desk')).toBe(0);
  expect((await desk.ok('member', 'list')).json).toHaveLength(1);
});
