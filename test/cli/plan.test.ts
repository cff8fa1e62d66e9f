import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CliReplica, expectFailure, temporaryDirectory, voters } from '../support/cli.ts';

test.concurrent('a rule is planned without a replica, and an unsafe one is refused with its proof', async () => {
  const nowhere = new CliReplica();
  expect((await nowhere.ok('plan', '--quorum', 'grid:3x4', '--up', '90%')).json).toMatchObject({
    read: expect.closeTo(0.996006, 6),
    write: expect.closeTo(0.990692, 6),
    proven: true,
    writes: { size: 6, blockedBy: { size: 3, count: 4 } },
  });
  expectFailure(
    await nowhere.run('plan', '--quorum', 'coterie:a/b', '--json'),
    2,
    'INVALID_INPUT',
    /\{\w\} and the write quorum \{\w\}/,
  );
  const { majority, plurality } = (await nowhere.ok('plan', '--quorum', 'majority:5', '--epidemic'))
    .json;
  expect(plurality.availability).toBeGreaterThan(majority.availability);
});

test.concurrent("the live space is planned with each member's own uptime", async () => {
  const { desk } = await voters('desk', 'van');
  expect((await desk.ok('plan', '--up', '1', '--up', 'van=0.5')).json).toMatchObject({
    read: 0.5,
    write: 0.5,
  });
  expectFailure(
    await desk.run('plan', '--up', 'ship=0.5', '--json'),
    2,
    'INVALID_INPUT',
    /no member named "ship"/,
  );
});

test.concurrent('a recommendation is charted, and its rule can be applied and planned', {
  tags: 'slow',
}, async () => {
  const { desk, van } = await voters('desk', 'van');
  const chart = join(temporaryDirectory(), 'options.svg');
  const { quorum, command } = (await desk.ok('plan', '--reads', '99%', '--chart', chart)).json;
  expect(command).toBe(`quorate member quorum ${quorum}`);
  expect(readFileSync(chart, 'utf8')).toContain(`1. ${quorum}`);

  const { server, address } = await van.serve();
  await desk.ok('member', 'quorum', quorum);
  await desk.ok('sync', address);
  await server.stop();
  expect((await desk.ok('plan')).json).toMatchObject({ quorum, reads: { size: 1 } });
  // Either of the two can now read alone.
  expectFailure(await desk.run('get', 'k', '--fresh', '--json'), 1, 'NOT_FOUND');
  const removal = await desk.run('member', 'remove', 'van');
  expect([removal.code, removal.stderr]).toEqual([3, expect.stringContaining('member quorum')]);
});
