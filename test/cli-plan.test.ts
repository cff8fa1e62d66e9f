import { expect, test } from 'vitest';
import { CliReplica, expectFailure, voters } from './support/cli.ts';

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
