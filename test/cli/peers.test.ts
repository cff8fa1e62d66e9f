import { expect, test } from 'vitest';
import { CliReplica, expectFailure, twoVoters } from '../support/cli.ts';

test.concurrent('of two bookings made apart, one is committed and the other rejected', async () => {
  const { desk, van, address } = await twoVoters();
  const book = (replica: CliReplica, id: string) =>
    replica.ok('put', 'seat', id, '--if-absent', '--id', id);
  expect((await book(desk, 'desk-1')).json).toEqual({ id: 'desk-1', status: 'tentative' });
  await book(van, 'van-1');
  expect((await van.run('get', 'seat', '--committed')).code).toBe(1);
  expect((await van.ok('status')).json).toMatchObject({
    name: 'van',
    slot: expect.any(Number),
    digest: expect.any(String),
    pending: 1,
    members: [
      { name: 'desk', weight: 1 },
      { name: 'van', weight: 1 },
    ],
    waitingFor: ['desk'],
  });

  expect((await van.ok('sync', address)).json).toMatchObject({ peer: 'desk', pending: 0 });
  const winner = await van.get('seat', '--committed');
  const [loser, id] = winner === 'van-1' ? [desk, 'desk-1'] : [van, 'van-1'];
  const reason = expect.stringContaining('seat');
  const receipt = { id, status: 'rejected', reason, code: 'must-be-absent', key: 'seat' };
  expect((await loser.ok('receipt', id)).json).toEqual(receipt);
  expect(await loser.run('receipt', id, '--wait', '30', '--json')).toMatchObject({ code: 3 });
  expect((await loser.ok('rejections')).rows).toMatchObject([{ id, transaction: { id } }]);
  expect((await loser.run('status')).stdout).toMatch(/^Rejected +1 write/m);

  const mistyped = await loser.run('rejections', '--dismiss', id, '--dismiss', 'x', '--json');
  expectFailure(mistyped, 1, 'NOT_FOUND');
  expect((await loser.ok('rejections', '--dismiss', id)).json).toEqual({ dismissed: [id] });
  expect((await loser.ok('rejections')).rows).toEqual([]);
});

test.concurrent('a wait that runs out names whom it waits for', { tags: 'slow' }, async () => {
  const { van } = await twoVoters();
  const read = await van.run('get', 'k', '--fresh', '--timeout', '0.05', '--json');
  expectFailure(read, 4, 'TIMED_OUT', /Waiting for desk/);
  const write = await van.run('put', 'k', '1', '--wait', '0.05', '--json');
  expect(write).toMatchObject({ code: 4, stderr: expect.stringContaining('Waiting for desk') });
  expect(write.json).toEqual({ id: expect.any(String), status: 'tentative' });
  expectFailure(await van.run('receipt', 'unknown', '--json'), 1, 'NOT_FOUND');
});

test.concurrent('waiting commands let a sync, or a serve, run beside them and end their wait', {
  tags: 'slow',
}, async () => {
  const { desk, van, address } = await twoVoters();
  const watcher = await van.watch();
  const first = van.start('put', 'a', '1', '--wait', '50', '--json');
  await watcher.printed('stdout', '"a"');
  await watcher.stop('SIGKILL');
  await van.ok('sync', address);
  expect((await first.ended).json.status).toBe('committed');

  await desk.ok('put', 'b', '2');
  const second = van.start('put', 'c', '3', '--wait', '50', '--json');
  const reader = van.start('get', 'a', '--fresh', '--timeout', '50');
  const { server } = await van.serve('--peer', address);
  expect((await second.ended).json.status).toBe('committed');
  expect(await reader.ended).toMatchObject({ code: 0, stdout: '1\n' });
  expect(await van.get('b', '--fresh')).toBe(2);
  expect(await server.stop('SIGINT')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Connected to desk'),
  });
});

test.concurrent('a token works once, and a peer that is away gives exit code 5', {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init();
  const { server, address } = await desk.serve();
  expect(address).toMatch(/^ws:\/\/127\.0\.0\.1:\d+/);
  const { stdout } = await desk.run('invite', '--weight', '0', '--expires', '10m');
  expect(stdout).toMatch(/^\S+\n$/);
  const join = (replica: CliReplica, name: string) =>
    replica.run('join', stdout, address, '--name', name, '--json');
  const van = new CliReplica();
  expect((await join(van, 'van')).json).toMatchObject({ name: 'van' });
  expectFailure(await join(new CliReplica(), 'late'), 1, 'INVITATION_REFUSED');

  const taken = await van.run('serve', '--listen', new URL(address).host, '--json');
  expectFailure(taken, 1, 'CANNOT_LISTEN');
  const badPeer = await van.run('serve', '--listen', '0', '--peer', 'not an address', '--json');
  expectFailure(badPeer, 2, 'INVALID_INPUT');

  expect((await server.stop()).code).toBe(0);
  expectFailure(await van.run('sync', address, '--json'), 5, 'PEER_UNREACHABLE');
  expectFailure(await join(new CliReplica(), 'late'), 5, 'PEER_UNREACHABLE');
});
