// Where shards meet limits, faults and the database's other features.
import { cpSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rangeOfKey } from '../../src/base/range.ts';
import { changePassphrase, type Database, moved, open, recover, rejoin } from '../../src/index.ts';
import { parseKey } from '../../src/machine/keys.ts';
import { shardService } from '../../src/shards/attach.ts';
import { withLockSteps } from '../../src/shards/hosting/steps.ts';
import { openShards } from '../../src/shards/index.ts';
import { chain, eventually, final } from '../support/shards.ts';
import { collect, dataOf, failure, settle, sync, workspace } from '../support/spaces.ts';

const committed = { status: 'committed' };
const seesEpoch = (db: Database, epoch: number) =>
  eventually(async () => expect((await (await openShards(db)).list()).epoch).toBe(epoch));

/** Locks keys as a coordinator that then vanishes would. Returns a function that releases them. */
async function holdInRoot(db: Database, key: string, isStrict = true) {
  const { root } = await shardService(db).start();
  const ranges = [rangeOfKey(parseKey(key))];
  await root.record([
    withLockSteps([{ gate: 'hold', name: '0-gone', ranges, writes: isStrict ? [] : undefined }]),
  ]);
  return async () => (await openShards(db)).finish();
}

test('replicas agree on a procedure that lists towards closed keys, however their steps fall', {
  tags: 'slow',
}, async () => {
  const { members, split, unplug } = await chain(['hub', 's', 'van', 'b']);
  const [hub, , van, b] = members;
  for (const key of ['a1', 'a2', 'z']) await final(hub.put(key, 1));
  await hub.procedures.define(
    'p',
    "async (tx) => { tx.put('a0', 1); await tx.list({ limit: 2 }); }",
  );
  await eventually(async () => expect(await van.procedures.list()).toHaveLength(1));
  await unplug(van);
  const call = await van.procedures.call('p', {});
  await split('m/', { voters: ['s'] });
  await unplug(b);
  await final(hub.delete('a1'));
  await sync(van, hub);
  await sync(b, hub);
  for (const db of [hub, b]) expect((await db.receipt(call.id))?.reason).toContain('another shard');
});

test('a transaction that is too large to go across shards is refused, or if it was made offline, rejected', {
  tags: 'slow',
}, async () => {
  const { members, split, unplug, plugIn } = await chain(['hub', 's', 'van']);
  const [hub, , van] = members;
  await unplug(van);
  const value = new Uint8Array(2 << 20);
  const then = ['count', 'z/1', 'z/2'].map((put) => ({ put, value }));
  const receipt = await van.submit({ then });
  await split('z/', { voters: ['s'] });
  plugIn(van);
  expect(await receipt.outcome).toMatchObject({
    status: 'rejected',
    reason: expect.stringContaining('other shards'),
  });
  await expect(hub.submit({ then })).rejects.toMatchObject(failure('LIMIT_EXCEEDED'));
  const wide = hub.transact(async (tx) => {
    await collect(tx.list({ gte: 'y' }));
    for (let at = 0; at < 99_999; at++) tx.delete(`z/${at}`);
  });
  await expect(wide).rejects.toMatchObject(failure('LIMIT_EXCEEDED', '100,000'));
  for (const key of ['count', 'z/1']) expect(await final(hub.put(key, 2))).toEqual(committed);
});

test("a member's writes keep their order behind a hold, and behind a shard that is away", {
  tags: 'slow',
}, async () => {
  const { members, split, unplug, plugIn, shards } = await chain(['hub', 's', 't', 'van']);
  const [hub, s, , van] = members;
  const putting = (db: Database, value: unknown, ...keys: string[]) =>
    db.submit({ then: keys.map((put) => ({ put, value })) });
  await unplug(van);
  const offline = [
    await putting(van, 1, 'a', 's/1'),
    await putting(van, 2, 'a', 'b'),
    await putting(van, 3, 'b', 't/1'),
  ];
  await split('s/', { voters: ['s'] });
  await split('t/', { voters: ['t'] });
  await unplug(s);
  plugIn(van);
  await eventually(async () => expect((await shards.list()).problems).not.toEqual([]));
  plugIn(s);
  await Promise.all(offline.map(({ outcome }) => outcome));
  expect(await hub.fresh.get('b')).toBe(3);

  const finish = await holdInRoot(hub, 'b');
  await putting(hub, 4, 'a', 'b');
  await hub.put('a', 5, { ifEquals: 4 });
  await Promise.all([putting(hub, 6, 'a', 't/1'), finish()]);
  expect(await dataOf(hub)).toMatchObject({ a: 6, b: 4 });
  expect(await collect(hub.rejections())).toEqual([]);
});

test("a procedure passes a fresh read's hold, and not a transaction's", async () => {
  const { members, split } = await chain(['hub', 's']);
  const [hub] = members;
  await split('z/', { voters: ['s'] });
  await hub.procedures.define('p', "async (tx) => { tx.put('a', 1); }");
  for (const [isStrict, status] of [
    [false, 'committed'],
    [true, 'rejected'],
  ] as const) {
    const finish = await holdInRoot(hub, 'a', isStrict);
    expect(await final(hub.procedures.call('p', {}))).toMatchObject({ status });
    expect(await finish()).toBe(1);
  }
});

test('a function that throws on half of a transfer is run again', async () => {
  const { members, split } = await chain(['hub', 's']);
  const [hub] = members;
  await split('z/', { voters: ['s'] });
  let runs = 0;
  await hub.transact(async (tx) => {
    const first = (await tx.get<number>('a')) ?? 0;
    if (runs++ === 0)
      await hub.submit({
        then: [
          { add: 'a', by: -10 },
          { add: 'z/1', by: 10 },
        ],
      });
    if (first + ((await tx.get<number>('z/1')) ?? 0) !== 0) throw new Error('The total is wrong.');
  });
  expect(runs).toBe(2);
});

test('what a member asked for while apart does not hold once it is no admin, nor block the same step by another', {
  tags: 'slow',
}, async () => {
  const { members, shards, unplug, plugIn } = await chain(['hub', 'away', 'x', 'y', 'carrier']);
  const [hub, away, x, y, carrier] = members;
  await unplug(away);
  await shards.split('z/', { voters: ['away'] });
  await eventually(async () => expect((await (await openShards(x)).list()).change).toBeDefined());
  await unplug(x, y, carrier);
  const asked = await (await openShards(y)).split('y/', { voters: ['hub'] });
  await expect(
    (await openShards(x)).cancel({ signal: AbortSignal.timeout(200) }),
  ).rejects.toMatchObject({ code: 'ABORTED' });
  await sync(x, carrier);
  await final(hub.members.remove('x'));
  await final(hub.members.setRole('y', 'writer'));
  await sync(carrier, hub);
  plugIn(y);
  await expect(asked.wait()).rejects.toMatchObject(failure('REJECTED', 'no longer an admin'));
  expect(await shards.cancel()).toBe(1);
});

test('a voter that a shard needs cannot be removed, and one that it can spare stops counting', {
  tags: 'slow',
}, async () => {
  const { members, split } = await chain(['hub', 'a', 'b', 'c']);
  const [hub, a] = members;
  await split('z/', { voters: ['a', 'b', 'c'] });
  await final(hub.members.remove('c'));
  await eventually(async () => expect((await a.members.list()).removed).toHaveLength(1));
  await expect(hub.members.remove('b')).rejects.toMatchObject(
    failure('REJECTED', 'no quorum without b'),
  );
  await expect(a.members.leave()).rejects.toMatchObject(failure('REJECTED', 'no quorum without a'));
  expect(await final(a.put('z/1', 1))).toEqual(committed);
});

test.each(['rejoin', 'recover'])(
  'after %s, the copy on the same disk can be recovered',
  { tags: 'slow' },
  async (way) => {
    const { members, split, place, plugIn } = await chain(['hub', 'a']);
    const [, a] = members;
    await split('z/', { voters: ['a'], name: 'z' });
    await seesEpoch(a, 1);
    await final(a.put('z/1', 1));
    await a.close();
    let db: Database;
    if (way === 'recover')
      db = await recover(place.path('a'), { confirm: true }).then(() => place.open('a'));
    else {
      cpSync(place.path('a'), place.path('copy'), { recursive: true });
      db = place.keep(await rejoin(place.path('copy'), { name: 'a2' }));
      plugIn(db);
      await eventually(async () => expect((await db.status()).pending).toBe(0));
    }
    await (await (await openShards(db)).recover('z', { to: 'root', confirm: true })).wait();
    expect(await db.get('z/1')).toBe(1);
  },
);

test('shards go along when the directory is moved, encrypted or decrypted', {
  tags: 'slow',
}, async () => {
  const { members, split, place } = await chain(['hub']);
  await split('z/', { voters: ['hub'] });
  await members[0].close();
  cpSync(place.path('hub'), place.path('there'), { recursive: true });
  rmSync(place.path('hub'), { recursive: true });
  await moved(place.path('there'));
  for (const [passphrase, next] of [
    [undefined, 'a passphrase'],
    ['a passphrase', undefined],
  ]) {
    await changePassphrase(place.path('there'), { passphrase, newPassphrase: next ?? null });
    const alone = open(place.path('there/apps/shards/1')).then(
      (shard) => shard.close().then(() => 'open'),
      ({ code }) => code,
    );
    expect(await alone).toBe(next ? 'PASSPHRASE' : 'open');
    const db = place.keep(await open(place.path('there'), { passphrase: next }));
    expect(await final(db.add('z/1', 1))).toEqual(committed);
    expect(await db.verify()).toMatchObject({ ok: true });
    await db.close();
  }
});

test('delegates change the map for those who lent to them, and shards go on when one dies', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const members = await place.space(['a', 'b', 'c', 'd', 'e']);
  const [a, b, c, d, e] = members;
  await b.members.lend('a');
  await d.members.lend('c');
  for (const [lender, holder] of [
    [b, a],
    [d, c],
  ] as const)
    await sync(lender, holder);
  await settle(...members);
  // Two of the five are connected, with four seats.
  c.connect((await a.listen({ port: 0 })).address);
  await (await (await openShards(a)).split('z/', { voters: ['c'] })).wait();
  await seesEpoch(c, 1);
  await a.close();
  expect(await final(c.put('z/1', 1))).toEqual(committed);
  const removal = await c.members.remove('a');
  await sync(c, b);
  expect(removal.status).toBe('tentative');
  await settle(b, c, d, e);
  expect((await c.members.list()).members.find(({ name }) => name === 'b')).not.toHaveProperty(
    'lentTo',
  );
});

test('a witness carries the traffic of shards that it knows nothing of', async () => {
  const place = workspace();
  const [a, b] = await place.space(['a', 'b']);
  const witness = await place.join('w', a, { role: 'witness' });
  const { address } = await witness.listen({ port: 0 });
  for (const db of [a, b]) db.connect(address);
  await (await (await openShards(a)).split('z/', { voters: ['b'] })).wait();
  expect(await final(a.put('z/1', 1))).toEqual(committed);
  expect((await witness.status()).keys).toBe(0);
});

test('a write that another member took, and that is rejected, is kept by its writer alone', async () => {
  const { members, split, unplug, plugIn } = await chain(['hub', 'a', 'b']);
  const [hub, a, b] = members;
  await split('z/', { voters: ['a', 'b'] });
  await seesEpoch(b, 1);
  await unplug(b);
  await b.put('z/seat', 'b');
  await hub.put('z/other', 1);
  await hub.put('z/other', 2);
  const receipt = await hub.put('z/seat', 'hub', { ifAbsent: true });
  plugIn(b);
  expect(await receipt.outcome).toMatchObject({ status: 'rejected' });
  expect(await collect(hub.rejections())).toMatchObject([{ id: receipt.id }]);
  await eventually(async () => expect(await collect(a.rejections())).toEqual([]));
});
