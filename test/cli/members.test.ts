import { expect, test } from 'vitest';
import { CliReplica, expectFailure, voters } from '../support/cli.ts';

test.concurrent('a lost laptop is removed, and is told so if it turns up', {
  tags: 'slow',
}, async () => {
  const { desk, van, laptop } = await voters('desk', 'van', 'laptop');
  const { address } = await desk.serve();
  const { json: removal } = await desk.ok('member', 'remove', 'laptop');
  expect(removal).toEqual({ id: expect.any(String), status: 'tentative' });
  const again = await desk.run('member', 'remove', 'laptop', '--wait', '0.01', '--json');
  expect([again.code, again.json]).toEqual([4, removal]);
  await van.ok('sync', address);
  expect((await desk.ok('member', 'remove', 'laptop')).json).toEqual({
    ...removal,
    status: 'committed',
  });
  expect((await desk.ok('member', 'list', '--removed')).json).toEqual([
    { name: 'laptop', reason: expect.stringContaining('by desk') },
  ]);
  expectFailure(await laptop.run('sync', address, '--json'), 1, 'REMOVED', /removed .* by desk/);
});

test.concurrent('the sync that makes a leave final succeeds, and the next one fails', {
  tags: 'slow',
}, async () => {
  const { desk, van } = await voters('desk', 'van');
  const { address } = await desk.serve();
  const { json: leaving } = await van.ok('member', 'leave');
  expect((await van.ok('member', 'leave')).json).toEqual(leaving);
  expect((await van.ok('sync', address)).json).toMatchObject({ departed: 'van' });
  expect((await van.ok('member', 'leave')).json).toEqual({ ...leaving, status: 'committed' });
  expectFailure(await van.run('sync', address, '--json'), 1, 'REMOVED', /van has left/);

  const last = await desk.run('member', 'weight', 'desk', '0', '--json');
  expect(last.code).toBe(3);
  expect(last.json).toEqual({
    status: 'rejected',
    reason: expect.stringContaining('no voter'),
    code: 'no-voter-left',
  });
});

test.concurrent('a lent seat lets its holder commit alone, until it is returned', {
  tags: 'slow',
}, async () => {
  const { desk, van } = await voters('desk', 'van');
  const { address } = await desk.serve();
  expect((await van.run('member', 'lend', 'desk')).stdout).toMatch(/next sync with desk.*no copy/s);
  await van.ok('sync', address);
  expect((await desk.run('status')).stdout).toMatch(/van +weight 1, seat lent to desk/);
  expect((await desk.ok('put', 'a', '1')).json.status).toBe('committed');
  await desk.ok('member', 'return', 'van');
  expect((await desk.ok('put', 'b', '2')).json.status).toBe('tentative');
});

test.concurrent('a new laptop joins with the role of its invitation', async () => {
  const { desk } = await voters('desk');
  const { address } = await desk.serve();
  const { token } = (await desk.ok('invite', '--weight', '0', '--role', 'reader')).json;
  const laptop = new CliReplica();
  await laptop.ok('join', token, address, '--name', 'laptop');
  expect((await laptop.run('put', 'k', '1')).code).toBe(3);
  await desk.ok('member', 'role', 'laptop', 'writer', '--wait', '30');
  expect((await desk.ok('member', 'list')).json).toMatchObject([
    { name: 'desk', weight: 1, role: 'admin' },
    { name: 'laptop', weight: 0, role: 'writer' },
  ]);
});

test.concurrent.each([
  [['role', 'van', 'boss'], /admin, writer or reader/],
  [['dynamic', 'off', '--after', '9'], /only with/],
  [['weight', 'van'], /quorate member weight --help/],
])('refuses member %j', async (args, message) => {
  expectFailure(await new CliReplica().run('member', ...args, '--json'), 2, 'USAGE', message);
});
