import { expect, test } from 'vitest';
import { expectFailure, temporaryDirectory, voters } from '../support/cli.ts';

test('the commands reach every shard, and say which they cannot', { tags: 'slow' }, async () => {
  const { desk, shop } = await voters('desk', 'shop');
  const offline = await desk.run(
    '--json',
    'shard',
    'split',
    'shop/',
    '--voters',
    'shop',
    '--name',
    'leith',
    '--wait',
    '0.2',
  );
  expect([offline.code, offline.json.status]).toEqual([4, 'waiting']);
  expectFailure(
    await desk.run('--json', 'shard', 'split', 'shop/', '--voters', 'desk'),
    2,
    'INVALID_INPUT',
    /overlap/,
  );
  expectFailure(await desk.run('--json', 'shard', 'merge', ''), 2, 'INVALID_INPUT', /gap/);
  expectFailure(await desk.run('--json', 'shard', 'split', 'x/'), 2, 'USAGE', /--voters/);

  const { address } = await desk.serve();
  const { server } = await shop.serve('--peer', address);
  await desk.ok('shard', 'follow', 'shop/', '--wait', '30');
  expect((await desk.ok('shard', 'list')).json).toMatchObject({
    epoch: 1,
    shards: [
      { name: 'root' },
      {
        name: 'leith',
        prefixes: ['shop/'],
        following: ['shop/'],
        local: false,
        reachable: ['shop'],
      },
    ],
  });
  const session = `${temporaryDirectory()}/session`;
  await desk.ok('put', 'shop/1', '{"low":true}', '--wait', '10', '--session', session);
  const transfer = JSON.stringify({
    then: [
      { add: 'till', by: 5 },
      { add: 'shop/2', by: -5 },
    ],
  });
  expect((await desk.pipe(transfer, '--json', 'tx', '-')).json.status).toBe('committed');
  expect(
    (await shop.ok('list', '--fresh', '--session', session)).rows.map(({ key }) => key),
  ).toEqual(['shop/1', 'shop/2', 'till']);
  expect((await desk.ok('search', '*/?', '--where', 'low=true')).json).toMatchObject({
    complete: true,
    entries: [{ key: 'shop/1' }],
  });

  await server.stop();
  expect(await shop.get('shop/2')).toBe(-5);
  const [read, search] = await Promise.all([
    desk.run('--json', 'get', 'shop/1'),
    desk.run('--json', 'search', '**', '--timeout', '1'),
  ]);
  expectFailure(read, 5, 'PEER_UNREACHABLE', /"leith" \(shop\)/);
  expect([search.code, search.json.complete, search.json.entries.length]).toEqual([5, false, 1]);
});
