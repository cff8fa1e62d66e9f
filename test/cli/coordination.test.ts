import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CliReplica, expectFailure, temporaryDirectory, twoVoters } from '../support/cli.ts';

test.concurrent('escrow is taken, and spent offline', { tags: 'slow' }, async () => {
  const { desk, van, address } = await twoVoters();
  await van.ok('put', 'stock', '10');
  await van.ok('escrow', 'take', 'stock', '4');
  await van.ok('sync', address);
  expect((await van.ok('add', 'stock', '--by', '-3', '--escrow')).json).toEqual({
    id: expect.any(String),
    status: 'tentative',
    guaranteed: true,
  });
  expect((await van.run('add', 'stock', '--by', '-2', '--escrow')).code).toBe(3);
  expect((await desk.run('add', 'stock', '--by', '-7', '--min', '0')).code).toBe(3);
  expect((await van.run('escrow', 'list')).stdout).toBe('stock\tvan\t1 of 4 unspent\tdown to 0\n');
  await van.ok('escrow', 'give', 'stock', '1', 'desk');
  await van.ok('sync', address);
  await desk.ok('escrow', 'return', 'stock');
  expectFailure(await van.run('--json', 'escrow', 'take', 'stock', 'lots'), 2, 'INVALID_INPUT');
});

test.concurrent('a session moves with its file, and a bound that is not met gives exit code 4', {
  tags: 'slow',
}, async () => {
  const { desk, van, address } = await twoVoters();
  const session = ['--session', join(temporaryDirectory(), 'session'), '--timeout', '0.1'];
  await van.ok('put', 'cart', '1', ...session);
  for (const words of [['get', 'cart'], ['list'], ['put', 'cart', '2']])
    expectFailure(
      await desk.run('--json', ...words, ...session),
      4,
      'BOUND_NOT_MET',
      /hear from van/,
    );
  await van.ok('bound', 'set', 'n/', '--numerical', '2', '--staleness', '1h', '--timeout', '0.1');
  await van.ok('sync', address);
  expect(await desk.get('cart', ...session)).toBe(1);

  await van.ok('add', 'n/a', '--by', '2');
  expect(await van.get('n/a')).toBe(2);
  expectFailure(
    await van.run('--json', 'add', 'n/a', '--by', '1'),
    4,
    'BOUND_NOT_MET',
    /hear from desk/,
  );
  expectFailure(
    await van.run('--json', 'get', 'n/a', '--within', '0', '--timeout', '0.1'),
    4,
    'BOUND_NOT_MET',
    /desk/,
  );
  expect((await van.run('bound', 'list')).stdout).toBe(
    'n/\tnumerical 2, staleness 3600 s, eager\n',
  );

  await van.serve('--on-demand', address);
  await van.ok('add', 'n/a', '--by', '5', '--timeout', '30');
  expect(await desk.get('n/a')).toBe(7);
  const subscriber = van.start('subscribe', 'sold', '--within', '0', '--limit', '2');
  await subscriber.printed('stdout', '0\n');
  await van.ok('add', 'sold', '--by', '3');
  expect((await subscriber.ended).stdout).toBe('0\n3\n');
});

test.concurrent('leases and procedures', { tags: 'slow' }, async () => {
  const desk = await CliReplica.init();
  expect((await desk.run('lease', 'acquire', 'job', '--ttl', '1h')).stdout).toBe('1\n');
  expect((await desk.run('lease', 'acquire', 'job', '--ttl', '1h')).code).toBe(3);
  await desk.pipe(
    '(tx, by) => { tx.add("job", by); return "done"; }\n',
    'procedure',
    'define',
    'bump',
    '-',
  );
  expect((await desk.run('procedure', 'call', 'bump', '2')).code).toBe(3);
  expect((await desk.ok('procedure', 'call', 'bump', '2', '--fence', '1')).json).toMatchObject({
    status: 'committed',
    result: 'done',
  });
  await desk.ok('lease', 'renew', '1');
  expect((await desk.ok('lease', 'list')).json).toMatchObject([
    { fence: 1, owner: 'desk', renewals: 1 },
  ]);
  await desk.ok('lease', 'release', '1');
  expect((await desk.run('put', 'job', '9', '--fence', '1')).code).toBe(3);
  expect([await desk.get('job'), (await desk.run('procedure', 'list')).stdout]).toEqual([
    2,
    'bump\n',
  ]);
});
