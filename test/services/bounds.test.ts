import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import type { BoundOptions, Database } from '../../src/index.ts';
import { Cluster } from '../../src/research/papers/cluster.ts';
import { eventually } from '../support/http.ts';
import { collect, failure, settle, sync, workspace } from '../support/spaces.ts';

const lacking = (...needs: string[]) => ({ ...failure('BOUND_NOT_MET'), needs });
const patient = (db: Database) => db.session({ guarantees: [], timeoutMs: 30_000 });

async function bounded(options: BoundOptions) {
  const place = workspace();
  const [desk, van, shop] = await place.space(['desk', 'van', 'shop']);
  await desk.bounds.set('n/', { timeoutMs: 50, ...options });
  await settle(desk, van, shop);
  const meet = async () => {
    for (const other of [van, shop, van, shop]) await sync(other, desk);
  };
  await meet();
  return { place, desk, van, shop, meet };
}

async function connectAll(members: Database[], onDemand = false) {
  const addresses = await Promise.all(
    members.map(async (db) => (await db.listen({ port: 0 })).address),
  );
  const dials = { begun: 0, ended: 0 };
  const onEvent = ({ type }: { type: string }) => dials[type === 'connected' ? 'begun' : 'ended']++;
  for (const [index, db] of members.entries())
    for (const [other, address] of addresses.entries())
      if (onDemand ? other !== index : other < index) db.connect(address, { onDemand, onEvent });
  const links = members.length * (members.length - 1);
  if (onDemand) await eventually(() => expect(dials.ended).toBeGreaterThanOrEqual(links));
  return dials;
}

test('numerical error: a writer stops at its share, also after a restart, and names whom it needs', async () => {
  const { place, desk, van, shop } = await bounded({ numerical: 10 });
  await van.add('n/a', 3);
  await van.add('n/b', -2);
  const back = await place.reopen(van);
  await expect(back.add('n/a', 1)).rejects.toMatchObject({
    ...lacking('desk', 'shop'),
    id: undefined,
  });
  await expect(shop.put('n/a', 0)).rejects.toMatchObject(lacking('desk', 'van'));
  await back.put('elsewhere', 1);
  expect([await back.get('n/a'), await desk.get('n/a')]).toEqual([3, undefined]);

  await sync(back, desk);
  await expect(back.add('n/a', 1)).rejects.toMatchObject(lacking('shop'));
  // Word that the shop has them comes back by way of the desk.
  await sync(shop, desk);
  await sync(back, desk);
  await back.add('n/a', 5);
});

test('a bound answers no read before every writer keeps to it', async () => {
  const [desk, van, shop] = await workspace().space(['desk', 'van', 'shop']);
  await shop.add('n/a', 100);
  await desk.bounds.set('n/', { numerical: 1, timeoutMs: 50 });
  await settle(desk, van);
  await expect(desk.get('n/a')).rejects.toMatchObject(lacking('shop'));
  await expect(collect(desk.list())).rejects.toMatchObject(lacking('shop'));
  await expect(desk.snapshot().get('other')).rejects.toMatchObject(lacking('shop'));
  expect(await desk.bounds.list()).toMatchObject([
    { prefix: 'n/', numerical: 1, waitingFor: ['shop'] },
  ]);
  expect([
    await desk.get('other'),
    await desk.local.get('n/a'),
    await desk.committed.get('n/a'),
  ]).toEqual([undefined, undefined, undefined]);
  await sync(shop, desk);
  expect(await desk.get('n/a')).toBe(100);
  await desk.bounds.drop('n/');
  await settle(desk, van);
  await desk.add('n/a', 100);
});

test('order error: writes stop at the bound, and reads wait for commits', {
  tags: 'slow',
}, async () => {
  const { desk, van, shop } = await bounded({ order: 2 });
  await Promise.all([van.put('n/a', 1), van.put('n/a', 2)]);
  const third = patient(van).put('n/a', 3);
  const fourth = patient(van).put('n/a', 4);
  await expect(van.put('n/b', 1)).rejects.toMatchObject(
    failure('BOUND_NOT_MET', 'enough of desk and shop'),
  );
  expect(await van.get('n/a')).toBe(2);
  await connectAll([desk, van, shop]);
  await Promise.all([third, fourth]);
  expect(await patient(van).get('n/a')).toBe(4);
});

test('staleness: a read is refused once a writer has been silent too long, and a transaction too', {
  tags: 'slow',
}, async () => {
  const { place, desk, van, shop, meet } = await bounded({ stalenessMs: 2_000, eager: false });
  await meet();
  const back = await place.reopen(van);
  expect(await back.get('n/a')).toBeUndefined();
  await shop.put('n/a', 1);
  await sleep(2_000);
  await expect(back.get('n/a')).rejects.toMatchObject(lacking('desk', 'shop'));
  const insist = (db: Pick<Database, 'transact'>) =>
    db.transact(async (tx) => (await tx.get('n/a')) ?? Promise.reject(new Error('It is absent.')));
  await expect(insist(back)).rejects.toMatchObject(lacking('desk', 'shop'));
  await expect(back.add('n/a', -1, { min: 0 })).rejects.toMatchObject(lacking('desk', 'shop'));
  const waiting = insist(patient(back));
  await connectAll([desk, back, shop], true);
  expect((await waiting).result).toBe(1);
});

test('all at zero is one copy, and needs only a quorum', { tags: 'slow' }, async () => {
  const { desk, van, shop } = await bounded({ numerical: 0, order: 0, stalenessMs: 0 });
  await expect(shop.put('n/a', 1)).rejects.toMatchObject({
    ...lacking('desk', 'van'),
    id: undefined,
  });
  await expect(shop.get('n/a')).rejects.toMatchObject(lacking('desk', 'van'));
  await connectAll([desk, van]);
  const increment = (db: Database) =>
    patient(db).transact(async (tx) => tx.put('n/a', ((await tx.get<number>('n/a')) ?? 0) + 1), {
      attempts: 100,
    });
  const receipts = await Promise.all([desk, van, desk, van, desk, van].map(increment));
  expect(receipts.map(({ status }) => status)).toEqual(Array(6).fill('committed'));
  expect([await patient(desk).get('n/a'), await patient(van).get('n/a')]).toEqual([6, 6]);
  await expect(patient(van).put('n/a', 0, { ifAbsent: true })).rejects.toMatchObject(
    failure('REJECTED', 'holds 6'),
  );
});

test('an eager bound dials at half of the allowance, and a lazy one only when it must', {
  tags: 'slow',
}, async () => {
  for (const eager of [true, false]) {
    const { desk, van, shop } = await bounded({ numerical: 20, eager });
    const dials = await connectAll([desk, van, shop], true);
    await eventually(() => expect(dials.ended).toBe(dials.begun));
    await van.add('n/a', 6);
    if (eager) await eventually(async () => expect(await shop.get('n/a')).toBe(6));
    else {
      await sleep(300);
      expect(await shop.get('n/a')).toBeUndefined();
    }
    await patient(van).add('n/a', 6);
    expect(await shop.get('n/a')).toBeGreaterThanOrEqual(6);
  }
});

test('a subscription stays within its margin, and is updated only when that is needed', {
  tags: 'slow',
}, async () => {
  const [desk, van] = await workspace().space(['desk', 'van']);
  await connectAll([desk, van]);
  const sold = await desk.bounds.subscribe('sold', { within: 10, rebalance: false });
  const values = collect(sold);
  // Writes that cancel out use none of it.
  for (let n = 0; n < 20; n++) await van.add('sold', n % 2 ? -4 : 4);
  for (let total = 1; total <= 40; total++) {
    await (total > 30 ? desk : van).add('sold', 1);
    expect(total - sold.value).toBeLessThanOrEqual(10);
  }
  await van.put('sold', 500);
  expect(sold.value).toBe(500);
  await sold.close();
  expect((await values).length).toBeLessThanOrEqual(10);
  expect(() => sold.value).toThrow('closed');
  await eventually(async () => expect(await van.bounds.list()).toEqual([]));
});

test('allowance moves to the busy writer, and a tighter read asks only as many as it must', {
  tags: 'slow',
}, async () => {
  const members = await workspace().space(['desk', 'van', 'shop', 'ship']);
  const [desk, van] = members;
  await connectAll(members);
  expect((await desk.bounds.read('sold', { within: 99 })).asked).toHaveLength(3);
  await desk.bounds.subscribe('sold', { within: 40 });
  for (const [within, asked] of [
    [30, 0],
    [20, 1],
    [10, 2],
    [0, 3],
  ] as const)
    expect((await desk.bounds.read('sold', { within })).asked).toHaveLength(asked);

  for (let n = 0; n < 150; n++) await van.add('sold', 1);
  await eventually(async () => {
    const [{ shares = [] } = {}] = await desk.bounds.list();
    expect(shares.reduce((sum, { margin }) => sum + margin, 0)).toBe(40);
    expect(shares.find(({ name }) => name === 'van')?.margin).toBeGreaterThan(20);
  });
  expect(await desk.bounds.read('sold', { within: 0 })).toMatchObject({ value: 150, within: 0 });
});

test("a vanished subscriber's lease runs out, and it gives up first", {
  tags: 'slow',
}, async () => {
  const [desk, van, shop] = await workspace().space(['desk', 'van', 'shop']);
  const { address } = await desk.listen({ port: 0 });
  const link = shop.connect(address);
  van.connect(address);
  const sold = await shop.bounds.subscribe('sold', { within: 3, leaseMs: 2_000 });
  await sleep(2_500);
  expect(sold.value).toBe(0);
  await link.close();
  await expect(van.session({ timeoutMs: 50 }).add('sold', 5)).rejects.toMatchObject(
    lacking('shop'),
  );
  await van.add('sold', 5);
  expect(() => sold.value).toThrow('ran out');
});

test('bad bounds are refused', async () => {
  const db = await workspace().create('desk');
  for (const options of [
    {},
    { numerical: -1 },
    { order: 0.5 },
    { stalenessMs: '1' },
    { order: 1, at: ['nobody'] },
    { order: 1, at: [] },
    { order: 1, unit: 'writes' },
    { staleness: 1 },
  ])
    await expect(db.bounds.set('n/', options as BoundOptions)).rejects.toMatchObject(
      failure('INVALID_INPUT'),
    );
  await expect(db.bounds.drop('n/')).rejects.toMatchObject(failure('REJECTED', 'no bound'));
  await db.put('text', 'a');
  await expect(db.bounds.subscribe('text', { within: 1 })).rejects.toMatchObject(
    failure('REJECTED', 'not a counter'),
  );
  await expect(db.bounds.subscribe('n', {} as never)).rejects.toMatchObject(
    failure('INVALID_INPUT', 'within'),
  );
});

test('closing records the writes that a bound allows, and fails the others at once', async () => {
  const { place, van } = await bounded({ numerical: 10, timeoutMs: 600_000 });
  const writes = Promise.allSettled([
    van.session().put('free', 1),
    van.add('n/a', 5),
    van.add('n/a', 1),
  ]);
  const back = await place.reopen(van);
  expect((await writes).map(({ status }) => status)).toEqual([
    'fulfilled',
    'fulfilled',
    'rejected',
  ]);
  expect([await back.get('free'), await back.local.get('n/a')]).toEqual([1, 5]);
});

test('on a quiet network, a write that must reach a subscriber waits only for messages', () =>
  Cluster.run('quiet', [1, 1, 1, 0], async (cluster) => {
    cluster.world.network.latencyMs = 100;
    cluster.connect('standing');
    const members = cluster.nodes.map(({ db }) => db);
    await members.pop()?.bounds.subscribe('n', { within: 0, leaseMs: 3_600_000 });
    for (const db of [...members, ...members]) {
      await cluster.sleep(5_000);
      const startMs = cluster.nowMs;
      await db.add('n', 1);
      expect(cluster.nowMs - startMs).toBeLessThan(1_000);
    }
  }));
