import { existsSync, readdirSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import type { Database } from '../../src/index.ts';
import { openShards } from '../../src/shards/index.ts';
import { chain, eventually, final } from '../support/shards.ts';
import { collect, dataOf, failure, sync, workspace } from '../support/spaces.ts';

const committed = { status: 'committed' };
const keysAt = async (db: Database, options = {}) =>
  (await collect(db.list(options))).map(({ key }) => key);

describe('a split', () => {
  test('moves the keys to the voters alone, and every member still reaches them', async () => {
    const { members, split, shards, place } = await chain(['hub', 'a', 'b', 'c']);
    const [hub, a, b, c] = members;
    for (const key of ['apple', 'shop/1', 'shop/2', 'zebra']) await final(hub.put(key, key));
    expect(await split('shop/', { voters: ['a', 'b'], name: 'shop' })).toMatchObject({
      status: 'done',
      epoch: 1,
    });

    expect((await shards.list()).shards).toMatchObject([
      { name: 'root', prefixes: [''], local: true },
      { name: 'shop', prefixes: ['shop/'], voters: ['a', 'b'], local: false, state: 'serving' },
    ]);
    // Two of the user's, the map, and the root's word on the hand-over.
    expect((await hub.status()).keys).toBe(4);
    expect(existsSync(place.path('c/apps/shards/1'))).toBe(false);
    expect(await final(c.put('shop/3', 3))).toEqual(committed);
    expect(await final(a.add('shop/3', 1))).toEqual(committed);
    for (const db of [hub, a, b, c]) {
      expect(await db.fresh.get('shop/3')).toBe(4);
      expect(await keysAt(db)).toEqual(['apple', 'shop/1', 'shop/2', 'shop/3', 'zebra']);
      expect(await keysAt(db, { reverse: true, limit: 3 })).toEqual(['zebra', 'shop/3', 'shop/2']);
    }
    await expect(c.put('shop/1', 0, { ifAbsent: true })).rejects.toMatchObject(
      failure('REJECTED', 'must be absent'),
    );
  });

  test('leaves a shard that commits with no word from the root, while others are told whom they lack', {
    tags: 'slow',
  }, async () => {
    const { members, split, unplug } = await chain(['hub', 'a', 'b']);
    const [hub, a, b] = members;
    await split('shop/', { voters: ['a', 'b'], name: 'shop' });
    await eventually(async () => expect((await (await openShards(b)).list()).epoch).toBe(1));
    await eventually(async () => expect((await (await openShards(a)).list()).epoch).toBe(1));
    await unplug(a, b);
    const receipt = await a.put('shop/1', 1);
    expect(await a.get('shop/1')).toBe(1);
    expect(await a.status()).toMatchObject({ pending: 1, waitingFor: ['b'] });
    await sync(a, b);
    expect(receipt.status).toBe('committed');
    expect(await b.committed.get('shop/1')).toBe(1);
    await expect(hub.session({ timeoutMs: 200 }).get('shop/1')).rejects.toMatchObject(
      failure('PEER_UNREACHABLE', 'Shard "shop" (a and b) cannot be reached'),
    );
  });

  test('is carried out by single syncs, with nobody ever connected for long', {
    tags: 'slow',
  }, async () => {
    const place = workspace();
    const members = await place.space(['a', 'b', 'c']);
    const [a, b, c] = members;
    await a.put('shop/1', 1);
    const change = await (await openShards(a)).split('shop/', { voters: ['b', 'c'] });
    for (let lap = 0; lap < 15 && (await change.state()).status !== 'done'; lap++)
      for (const [one, other] of [
        [a, b],
        [b, c],
        [c, a],
      ] as const)
        await sync(one, other);
    expect(await change.state()).toMatchObject({ status: 'done' });
    expect(await (await place.reopen(c)).get('shop/1')).toBe(1);
  });

  test('refuses a gap, an overlap, and voters that cannot be', async () => {
    const { shards, split, members } = await chain(['hub', 'a']);
    await split('shop/', { voters: ['a'], name: 'shop' });
    const refusals: [() => Promise<unknown>, string][] = [
      [() => shards.split('shop/', { voters: ['hub'] }), 'overlap'],
      [() => shards.merge(''), 'gap'],
      [() => shards.merge('shop/1/'), 'not in the map'],
      [() => shards.move('shop/', { to: 'shop' }), 'already belong'],
      [() => shards.move('shop/', { to: 'nowhere' }), 'no shard named'],
      [() => shards.split('x/', { voters: ['a', 'nobody'] }), 'no member named'],
      [() => shards.split('x/', { voters: ['a', 'a'] }), 'named twice'],
      [() => shards.split('x/', { voters: [] }), 'needs a voter'],
      [() => shards.split('x/', { voters: ['a'], name: 'shop' }), 'already a shard'],
      [() => shards.split('x/', {} as never), 'Give either'],
      [() => members[0].submit({ then: [{ gate: 'pass' } as never] }), 'Only a replica'],
    ];
    for (const [ask, words] of refusals)
      await expect(ask()).rejects.toMatchObject(failure('INVALID_INPUT', words));
  });

  test('does not take keys that rest on an index, a lease or escrow, nor let those onto keys that have gone', {
    tags: 'slow',
  }, async () => {
    const { shards, split, members } = await chain(['hub', 'a']);
    const [hub] = members;
    await hub.collection('users', { indexes: { email: 'email' } });
    await expect((await shards.split('users/', { voters: ['a'] })).wait()).rejects.toMatchObject(
      failure('REJECTED', 'under an index'),
    );
    expect(await final(hub.put('users/1', { email: 'x' }))).toEqual(committed);
    await split('shop/', { voters: ['a'] });
    await expect(
      hub.collection('shop/users', { indexes: { email: 'email' } }),
    ).rejects.toMatchObject(failure('REJECTED', 'another shard'));
    await expect(hub.bounds.read('shop/n', { within: 0 })).rejects.toMatchObject(
      failure('INVALID_INPUT', 'another shard'),
    );
    await expect(hub.submit({ then: [{ lease: 'shop/1', ttlMs: 1_000 }] })).rejects.toMatchObject(
      failure('REJECTED', 'another shard'),
    );
    await expect(
      hub.submit({
        then: [
          { put: 'shop/1', value: 1 },
          { put: 'users/2', value: {} },
        ],
      }),
    ).rejects.toMatchObject(failure('REJECTED', 'under an index'));
    expect(await hub.get('shop/1')).toBeUndefined();
  });

  test('waits for a voter that is away, seals nothing meanwhile, and can be cancelled', async () => {
    const { shards, members, unplug, place } = await chain(['hub', 'a', 'b']);
    const [hub, , b] = members;
    await unplug(b);
    const change = await shards.split('shop/', { voters: ['a', 'b'] });
    await eventually(async () =>
      expect((await shards.list()).change).toMatchObject({ stage: 'preparing', waitingFor: ['b'] }),
    );
    expect(await final(hub.put('shop/1', 1))).toEqual(committed);
    expect(await shards.cancel()).toBe(1);
    await expect(change.wait()).rejects.toMatchObject(failure('REJECTED', 'cancelled'));
    await eventually(() => expect(readdirSync(place.path('a/apps/shards'))).toEqual([]));
  });
});

describe('writes made under an old epoch', () => {
  test('follow their keys, in order and once, and a rejected one is kept by its writer', {
    tags: 'slow',
  }, async () => {
    const { members, split, move, unplug, plugIn } = await chain(['hub', 'a', 'b', 'van']);
    const [hub, a, , van] = members;
    await final(hub.put('shop/count', 10));
    await eventually(async () => expect(await van.get('shop/count')).toBe(10));
    await unplug(van);
    const receipts = [
      await van.add('shop/count', 1),
      await van.put('shop/name', 'first'),
      await van.put('shop/seat', 'van', { ifAbsent: true }),
      await van.submit({
        then: [
          { add: 'shop/count', by: -5, min: 0 },
          { add: 'till', by: 5 },
        ],
      }),
      await van.add('till', -5, { min: 0 }),
      await van.put('shop/name', 'second', { id: 'mine' }),
    ];
    await split('shop/', { voters: ['a'] });
    await final(a.put('shop/seat', 'a'));
    await move('shop/', { voters: ['b'] });

    plugIn(van);
    await eventually(() => expect(van.hasShards).toBe(true));
    const later = await van.put('shop/name', 'third');
    const outcomes = await Promise.all([...receipts, later].map(({ outcome }) => outcome));
    expect(outcomes.map(({ status }) => status[0]).join('')).toBe('ccrcccc');
    expect(await final(hub.put('shop/name', 'again', { id: 'mine' }))).toMatchObject(committed);
    expect(
      Object.fromEntries((await collect(hub.fresh.list())).map(({ key, value }) => [key, value])),
    ).toEqual({
      'shop/count': 6,
      'shop/name': 'third',
      'shop/seat': 'a',
      till: 0,
    });
    expect(await collect(van.rejections())).toMatchObject([
      { id: receipts[2]?.id, transaction: { then: [{ put: 'shop/seat' }] } },
    ]);
    for (const db of members.slice(0, 3)) expect(await collect(db.rejections())).toEqual([]);
  });

  test('keep an emptied shard alive until its last voter is back, and then it goes', {
    tags: 'slow',
  }, async () => {
    const { members, shards, split, move, unplug, plugIn, place } = await chain([
      'hub',
      'a',
      'b',
      'c',
    ]);
    const [hub, , , c] = members;
    await split('shop/', { voters: ['a', 'b', 'c'], name: 'old' });
    await final(c.add('shop/n', 1, { id: 'once' }));
    await unplug(c);
    const receipt = await c.add('shop/n', 10);
    await move('shop/', { to: 'root' });
    expect(await final(hub.add('shop/n', 1, { id: 'once' }))).toMatchObject(committed);
    expect((await shards.list()).shards[1]).toMatchObject({ name: 'old', state: 'draining' });
    plugIn(c);
    expect(await receipt.outcome).toEqual(committed);
    await eventually(async () => expect((await shards.list()).shards).toHaveLength(1));
    expect(await dataOf(hub)).toEqual({ 'shop/n': 11 });
    await eventually(() => expect(readdirSync(place.path('c/apps/shards'))).toEqual([]));
  });
});

describe('across shards', () => {
  async function bank() {
    const made = await chain(['hub', 'a', 'b', 'c']);
    await final(
      made.members[0].submit({ then: ['a/1', 'b/1', 'c/1'].map((put) => ({ put, value: 100 })) }),
    );
    await made.split('a/', { voters: ['a'], name: 'first' });
    await made.split('b/', { voters: ['b'], name: 'second' });
    return made;
  }
  const transfer = (from: string, to: string, by: number) => ({
    then: [
      { add: from, by: -by, min: 0 },
      { add: to, by },
    ],
  });
  const totalAt = async (db: Database) =>
    (await collect(db.fresh.list<number>())).reduce((sum, { value }) => sum + value, 0);

  test('a transaction applies whole or not at all, and once', async () => {
    const [hub, a, , c] = (await bank()).members;
    expect((await c.submit({ ...transfer('a/1', 'b/1', 30), id: 'x' })).status).toBe('committed');
    expect((await a.submit({ ...transfer('a/1', 'b/1', 30), id: 'x' })).status).toBe('committed');
    await expect(c.submit(transfer('b/1', 'c/1', 500))).rejects.toMatchObject(
      failure('REJECTED', 'below the minimum'),
    );
    const other = await hub.submit({
      ...transfer('a/1', 'c/1', 500),
      else: transfer('c/1', 'a/1', 1),
    });
    expect(await other.outcome).toEqual({ status: 'committed', alternative: 1 });
    const { result } = await c.transact(async (tx) => {
      const all = await collect(tx.list<number>());
      tx.put(
        'b/sum',
        all.reduce((sum, { value }) => sum + value, 0),
      );
      return all.length;
    });
    expect(result).toBe(3);
    expect(await dataOf(c)).toEqual({ 'a/1': 71, 'b/1': 130, 'b/sum': 300, 'c/1': 99 });
    expect((await hub.receipt('x'))?.status).toBe('committed');
  });

  test('the total holds, in every fresh list, while transfers run and keys move', {
    tags: 'slow',
  }, async () => {
    const { members, move, shards } = await bank();
    const keys = ['a/1', 'b/1', 'c/1'];
    let isMoving = true;
    let made = 0;
    const clients = members.map(async (db, at) => {
      for (let n = at; isMoving; n++, made++) {
        await db.submit(transfer(keys[n % 3] as string, keys[(n + 1) % 3] as string, 7)).then(
          ({ outcome }) => outcome,
          (error) => expect(error).toMatchObject({ code: 'REJECTED' }),
        );
        expect(await totalAt(db)).toBe(300);
      }
    });
    const moving = (async () => {
      await move('a/', { to: 'second' });
      await move('b/', { voters: ['c', 'a'] });
      await (await shards.merge('a/')).wait();
    })().finally(() => {
      isMoving = false;
    });
    await Promise.all([...clients, moving]);
    expect(made).toBeGreaterThan(4);
  });

  test('a watch sees each write once, through a split and a move, and nothing of the copying', {
    tags: 'slow',
  }, async () => {
    const { members, split, move } = await chain(['hub', 'a', 'b', 'c']);
    const [hub, , , c] = members;
    await final(hub.put('shop/old', 0));
    await eventually(async () => expect(await c.committed.get('shop/old')).toBe(0));
    const seen: unknown[] = [];
    const watching = (async () => {
      for await (const { key, value } of c.committed.watch())
        if (seen.push([key, value]) === 5) return;
    })();
    await final(hub.put('shop/k', 1));
    await split('shop/', { voters: ['a'] });
    await final(hub.put('shop/k', 2));
    await move('shop/', { voters: ['b'] });
    await final(hub.put('shop/k', 3));
    await eventually(() => expect(seen).toHaveLength(3));
    await hub.submit({ then: [{ put: 'top', value: 4 }, { delete: 'shop/k' }] });
    await watching;
    expect(seen.slice(0, 3)).toEqual([1, 2, 3].map((value) => ['shop/k', value]));
    expect(seen.slice(3).sort()).toEqual([
      ['shop/k', undefined],
      ['top', 4],
    ]);
  });

  test("a session's token makes another member wait for its writes in every shard, and after they move", {
    tags: 'slow',
  }, async () => {
    const { members, split, move, unplug, plugIn } = await chain(['hub', 'a', 'b', 'c']);
    const [hub, a, b, c] = members;
    await split('shop/', { voters: ['a', 'b', 'c'] });
    await eventually(async () => expect((await (await openShards(a)).list()).epoch).toBe(1));
    await unplug(a);
    const session = a.session();
    await session.put('shop/cart', 1);
    const { token } = session;
    const tooLate = { code: 'BOUND_NOT_MET' };
    await expect(b.session({ token, timeoutMs: 150 }).get('shop/cart')).rejects.toMatchObject(
      tooLate,
    );
    await move('shop/', { voters: ['hub'] });
    await expect(hub.session({ token, timeoutMs: 150 }).get('shop/cart')).rejects.toMatchObject(
      tooLate,
    );
    plugIn(a);
    expect(await c.session({ token }).get('shop/cart')).toBe(1);
    await expect(c.session({ token: `${token}~` }).get('x')).rejects.toMatchObject({
      code: 'INVALID_INPUT',
    });
  });

  test("a session does not read from the old owner where a member's writes still wait", {
    tags: 'slow',
  }, async () => {
    const { members, split, move, unplug, plugIn } = await chain(['hub', 'a', 'b', 'c']);
    const [hub, a, b, c] = members;
    await split('shop/', { voters: ['a', 'b', 'c'] });
    await eventually(async () => expect((await (await openShards(a)).list()).epoch).toBe(1));
    await final(a.put('shop/cart', 'old'));
    await unplug(a);
    await a.put('shop/other', 1);
    await move('shop/', { voters: ['hub'] });
    const session = hub.session();
    await final(session.put('shop/cart', 'new'));
    const { token } = session;
    await unplug(b, c);
    plugIn(a);
    await eventually(async () => expect(await a.committed.get('shop/cart')).toBe('new'));
    await expect(a.session({ token, timeoutMs: 500 }).get('shop/cart')).rejects.toMatchObject(
      failure('BOUND_NOT_MET', 'earlier writes'),
    );
    plugIn(b);
    expect(await a.session({ token }).get('shop/cart')).toBe('new');
  });

  test('a session waits for what it wrote by an older map than it began with', {
    tags: 'slow',
  }, async () => {
    const { members, split, move, unplug, plugIn } = await chain(['hub', 'a', 'b', 'c']);
    const [hub, a] = members;
    await split('depot/', { voters: ['hub'] });
    await split('shop/', { voters: ['a', 'b', 'c'] });
    await eventually(async () => expect((await (await openShards(a)).list()).epoch).toBe(2));
    await final(a.put('shop/cart', 'old'));
    await unplug(a);
    await move('shop/', { voters: ['hub'] });
    const begun = hub.session();
    await begun.get('depot/1');
    const roamed = a.session({ token: begun.token });
    await roamed.put('shop/cart', 'new');
    const { token } = roamed;
    await expect(hub.session({ token, timeoutMs: 500 }).get('shop/cart')).rejects.toMatchObject({
      code: 'BOUND_NOT_MET',
    });
    plugIn(a);
    expect(await hub.session({ token }).get('shop/cart')).toBe('new');
  });

  test('a search says whether it is complete, and a lookup finds the owner', {
    tags: 'slow',
  }, async () => {
    const { members, unplug } = await bank();
    const [hub, , b, c] = members;
    await final(hub.put('b/2', { low: true }));
    const shards = await openShards(c);
    await eventually(async () => expect((await shards.list()).epoch).toBe(2));
    expect(await shards.search('*/1')).toMatchObject({
      complete: true,
      more: false,
      entries: [{ key: 'a/1' }, { key: 'b/1' }, { key: 'c/1' }],
    });
    expect((await shards.search('**', { where: { low: true } })).entries).toEqual([
      { key: 'b/2', value: { low: true } },
    ]);
    expect(await shards.locate('b/77')).toEqual({
      shard: 'second',
      prefix: 'b/',
      voters: ['b'],
      hops: 1,
    });
    await unplug(b);
    expect(await shards.search('*/1', { timeoutMs: 300 })).toMatchObject({
      complete: false,
      entries: [{ key: 'a/1' }, { key: 'c/1' }],
      missing: [{ shard: 'second', prefix: 'b/', voters: ['b'] }],
    });
    expect((await shards.search('a/*')).complete).toBe(true);
  });

  test('a prefix that follows its users moves to them', { tags: 'slow' }, async () => {
    const { members, shards } = await bank();
    await (await shards.follow('a/', { everyMs: 500 })).wait();
    await eventually(async () => {
      for (let n = 0; n < 5; n++) await members[2].get('a/1');
      expect((await shards.list()).shards.find(({ name }) => name === 'second')?.prefixes).toEqual([
        'a/',
        'b/',
      ]);
    });
  });
});

describe('when voters are lost', () => {
  test('one that has lost its copy joins again under a new key', { tags: 'slow' }, async () => {
    const { members, split, place, plugIn } = await chain(['hub', 'a', 'b']);
    const [hub, a, b] = members;
    await split('shop/', { voters: ['hub', 'a', 'b'] });
    await final(hub.put('shop/1', 1));
    await b.close();
    rmSync(place.path('b/apps/shards'), { recursive: true });
    const again = await place.open('b');
    plugIn(again);
    await eventually(async () =>
      expect((await again.status()).shards).toMatchObject([{ keys: 2, pending: 0 }]),
    );
    await eventually(async () => expect((await hub.status()).pending).toBe(0));
    await a.close();
    expect(await final(again.put('shop/2', 2))).toEqual(committed);
  });

  test('nothing takes the keys but recover, which starts from the best copy in reach', {
    tags: 'slow',
  }, async () => {
    const { members, shards, split, unplug } = await chain(['hub', 'a', 'b', 'c']);
    const [hub, a, b, c] = members;
    await split('shop/', { voters: ['a', 'b', 'c'], name: 'shop' });
    await final(a.put('shop/1', 1));
    const recover = () => shards.recover('shop', { voters: ['hub'], confirm: true });
    await expect(recover()).rejects.toMatchObject(failure('REJECTED', 'has a quorum'));
    await unplug(b, c);
    await a.put('shop/2', 2);
    const moving = await shards.move('shop/', { to: 'root' });
    await expect(shards.recover('shop', { to: 'root' } as never)).rejects.toMatchObject(
      failure('INVALID_INPUT', 'confirm'),
    );
    expect((await moving.state()).status).not.toBe('done');
    await shards.cancel();
    await (await recover()).wait();
    expect(await dataOf(hub)).toEqual({ 'shop/1': 1, 'shop/2': 2 });
    expect(await final(a.put('shop/3', 3))).toEqual(committed);
    await eventually(async () =>
      expect((await shards.list()).shards.map(({ name }) => name)).not.toContain('shop'),
    );
  });
});
