// Orders of events that real connections seldom give, played out on the parts alone.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { rangeOfKey } from '../../src/base/range.ts';
import { parseKey } from '../../src/machine/keys.ts';
import { decodeValue, encodeValue } from '../../src/machine/value.ts';
import { Deadline } from '../../src/shards/deadline.ts';
import type { Engine } from '../../src/shards/engine.ts';
import type { Listener } from '../../src/shards/hosting/endpoint.ts';
import { ShardHost } from '../../src/shards/hosting/host.ts';
import { withLockSteps } from '../../src/shards/hosting/steps.ts';
import { MultiShardWatch } from '../../src/shards/keyspace/multi-shard-watch.ts';
import { firstMap } from '../../src/shards/map/map.ts';
import { MapCache } from '../../src/shards/map/map-cache.ts';
import { rangeOfPrefix } from '../../src/shards/map/ranges.ts';
import { collect, settle, sync, workspace } from '../support/spaces.ts';

const cart = rangeOfKey(parseKey('cart'));

function readCart(host: ShardHost, wholeToken: string) {
  const [token] = wholeToken.split('.');
  const context = { environment: host.replica.environment, closing: new AbortController().signal };
  return Deadline.during(context, 30_000, undefined, async (deadline) => {
    const view = await host.open({ view: 'tentative', scope: cart, token }, deadline);
    const bytes = await view.get(cart.gte);
    view.release();
    return bytes && decodeValue(bytes);
  });
}

test("a session's read waits for its write that is parked only after the read began", {
  tags: 'slow',
}, async () => {
  const [a, b] = await workspace().space(['a', 'b']);
  const host = new ShardHost(0, 'a', a, () => {});
  const release = (name: string) => host.record([withLockSteps([{ gate: 'release', name }])]);
  for (const name of ['first', 'second'])
    await host.record([withLockSteps([{ gate: 'hold', name, ranges: [cart] }])]);
  const session = a.session();
  await session.put('cart', 'new');

  const reading = readCart(host, session.token);
  await sleep(100);
  await settle(a, b);
  await release('first');
  await sleep(100);
  await release('second');
  expect(await reading).toBe('new');
});

test("a session's read waits while a transaction across shards hides its write", async () => {
  const [a, b] = await workspace().space(['a', 'b']);
  const host = new ShardHost(0, 'a', a, () => {});
  await host.record([
    withLockSteps([{ gate: 'hold', name: 'move', ranges: [cart], writes: [cart] }]),
  ]);
  await settle(a, b);
  const session = a.session();
  await session.add('cart', 1);
  await host.record([
    withLockSteps([{ gate: 'release', name: 'move' }], [[cart.gte, encodeValue(10)]]),
  ]);

  const reading = readCart(host, session.token);
  await sleep(100);
  await settle(a, b);
  expect(await reading).toBe(11);
});

test('a watch is not told that a write is final when a snapshot has it parked', {
  tags: 'slow',
}, async () => {
  const [a, b, c] = await workspace().space(['a', 'b', 'c']);
  await a.members.setWeight('c', 0);
  await settle(a, b, c);
  await new ShardHost(0, 'a', a, () => {}).record([
    withLockSteps([{ gate: 'hold', name: 'move', ranges: [cart] }]),
  ]);
  await c.put('cart', 'new');
  await sync(c, a);
  await settle(a, b);
  await a.compact();
  const watcher = c.committed.watch();
  expect((await sync(c, a)).snapshotPages).toBeGreaterThan(0);
  await c.close();
  expect((await collect(watcher)).filter(({ value }) => value !== 'new')).toEqual([]);
});

test.each([
  { lastEpoch: 2, kept: ['shop/'], isLost: true },
  { lastEpoch: 0, kept: [], isLost: true },
  { lastEpoch: 3, kept: [], isLost: false },
  { lastEpoch: 3, kept: ['depot/'], isLost: false },
])('a watch that loses the former owner: %o', async ({ lastEpoch, kept, isLost }) => {
  const mapCache = new MapCache();
  const giveShop = (shard: number, epoch: number) =>
    mapCache.take({
      ...firstMap,
      epoch,
      entries: [...firstMap.entries, { prefix: 'shop/', shard, since: epoch }],
    });
  const listeners = new Map<number, Listener>();
  const endpointOf = (id: number) => ({
    async watch(_: unknown, listener: Listener) {
      listeners.set(id, listener);
      return () => {};
    },
  });
  const engine = {
    mapCache,
    closing: new AbortController().signal,
    during: (_: unknown, work: () => unknown) => work(),
    dispatcher: {
      on: (id: number, _: unknown, work: (endpoint: unknown) => unknown) => work(endpointOf(id)),
    },
  };
  const ends: Error[] = [];
  giveShop(1, 1);
  const watch = new MultiShardWatch(engine as unknown as Engine, {
    range: rangeOfPrefix('shop/'),
    onEnd: (error) => ends.push(error),
  });
  await watch.started;
  const nodes = kept.map((prefix) => ({ place: { prefix }, children: [] }));
  listeners.get(1)?.onNews({ standing: { epoch: lastEpoch, step: 'cleared', peer: 2, nodes } });
  giveShop(3, 3);
  await watch.review();
  listeners.get(1)?.onEnd(new Error('The link broke.'));
  expect(ends).toMatchObject(isLost ? [{ code: 'WATCH_OVERFLOW' }] : []);
});
