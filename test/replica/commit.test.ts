import { describe, expect, test } from 'vitest';
import type { Database } from '../../src/index.ts';
import { collect, settle, sync, workspace } from '../support/spaces.ts';

const digestsOf = (members: Database[]) =>
  Promise.all(members.map(async (db) => (await db.status()).digest));

describe('three voters, one gone', () => {
  test('concurrent writes of the other two are all decided in one sync', async () => {
    const [, b, c] = await workspace().space(['a', 'b', 'c']);
    const receipts = await Promise.all([
      b.put('seat', 'b', { ifAbsent: true }),
      c.put('seat', 'c', { ifAbsent: true }),
      b.put('note/b', 1),
      c.put('note/c', 2),
    ]);
    expect(await sync(b, c)).toMatchObject({ peer: 'c', pending: 0 });
    expect(receipts.map(({ status }) => status).sort()).toEqual([
      'committed',
      'committed',
      'committed',
      'rejected',
    ]);
    expect(await collect(b.committed.list())).toEqual(await collect(c.committed.list()));
    expect((await c.status()).pending).toBe(0);
  });

  /** Leaves a vote for its own write in each of b and c, through members without weight. */
  async function splitVote(rule: 'resilient' | 'plurality') {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c'], rule);
    const couriers = [
      await here.join('x', a, { weight: 0 }),
      await here.join('y', a, { weight: 0 }),
    ] as const;
    await settle(a, b, c, ...couriers);
    const receipts = [await b.put('from/b', 1), await c.put('from/c', 2)];
    await sync(b, couriers[0]);
    await sync(c, couriers[1]);
    await sync(b, c);
    return { a, b, c, statuses: () => receipts.map(({ status }) => status) };
  }

  test('resilient gets past a split vote in that sync too, and loses neither write', {
    tags: 'slow',
  }, async () => {
    expect((await splitVote('resilient')).statuses()).toEqual(['committed', 'committed']);
  });

  test('plurality waits for the absent voter after a split, says so, and loses neither write', {
    tags: 'slow',
  }, async () => {
    const { a, b, c, statuses } = await splitVote('plurality');
    expect(statuses()).toEqual(['tentative', 'tentative']);
    expect((await b.status()).waitingFor).toEqual(['a']);
    await settle(a, b, c);
    expect(statuses()).toEqual(['committed', 'committed']);
  });
});

describe.each([
  { rule: 'resilient', writers: 1, first: 3, all: 6 },
  { rule: 'resilient', writers: 5, first: 3, all: 9 },
  { rule: 'plurality', writers: 1, first: 2, all: 5 },
  { rule: 'plurality', writers: 5, first: 2, all: 8 },
] as const)('a ring of five, $rule', ({ rule, writers, first, all }) => {
  test(`${writers} written: final somewhere at sync ${first}, everywhere at sync ${all}`, {
    tags: 'slow',
  }, async () => {
    const ring = await workspace().space(['v0', 'v1', 'v2', 'v3', 'v4'], rule);
    await Promise.all(ring.slice(0, writers).map((db) => db.put(db.name, true)));
    const committedAfter: number[] = [];
    for (let turn = 0; turn < all; turn++) {
      await sync(ring[turn % 5] as Database, ring[(turn + 1) % 5] as Database);
      const statuses = await Promise.all(ring.map((db) => db.status()));
      committedAfter.push(statuses.reduce((sum, { keys }) => sum + keys, 0));
    }
    expect(committedAfter.findIndex((count) => count > 0) + 1).toBe(first);
    expect(committedAfter.indexOf(5 * writers) + 1).toBe(all);
    expect(new Set(await digestsOf(ring)).size).toBe(1);
  });
});

test('a member with most of the weight commits alone, and the others cannot without it', async () => {
  const here = workspace();
  const hub = await here.create('hub', { weight: 3 });
  const [left, right] = [await here.join('left', hub), await here.join('right', hub)];
  await settle(hub, left, right);
  expect((await hub.put('k', 1)).status).toBe('committed');
  const receipt = await left.put('other', 2);
  await sync(left, right);
  expect(receipt.status).toBe('tentative');
  expect((await left.status()).summary).toBe(
    '1 write is tentative, from left. To make it final, sync with hub.',
  );
  await sync(left, hub);
  expect(receipt.status).toBe('committed');
});

test('status names the writes that are pending, and whom to sync with', {
  tags: 'slow',
}, async () => {
  const [a, b, c, d, e] = await workspace().space(['a', 'b', 'c', 'd', 'e']);
  const { id } = await a.put('seat/12A', 1);
  expect(await a.status()).toMatchObject({
    pending: 1,
    waitingFor: ['b', 'c', 'd', 'e'],
    oldestPending: [{ id, writer: 'a', summary: 'put "seat/12A"' }],
    summary: expect.stringContaining('sync with any 2 of b, c, d and e.'),
  });
  await sync(a, b);
  expect(await a.status()).toMatchObject({
    waitingFor: ['c', 'd', 'e'],
    summary: expect.stringContaining('sync with c, d or e.'),
  });
  await sync(a, c);
  // b voted before there was a win to confirm.
  expect((await a.status()).waitingFor).toEqual(['b', 'd', 'e']);
  await sync(a, b);
  expect(await a.status()).toMatchObject({ pending: 0, waitingFor: [] });
  await settle(a, b, c, d, e);
});

test('status asks for the verdicts of voters whose votes arrived by courier', {
  tags: 'slow',
}, async () => {
  const here = workspace();
  const [a, b, c] = await here.space(['a', 'b', 'c']);
  const [x, y] = [await here.join('x', a, { weight: 0 }), await here.join('y', a, { weight: 0 })];
  await settle(a, b, c, x, y);
  await x.put('k', 1);
  for (const [caller, called] of [
    [x, y],
    [x, a],
    [y, b],
    [x, y],
  ] as const)
    await sync(caller, called);
  expect((await x.status()).waitingFor).toEqual(['a', 'b', 'c']);
});

test('votes outlive a restart, so an election goes on where it stood', {
  tags: 'slow',
}, async () => {
  const here = workspace();
  const [a, b, c, d] = await here.space(['a', 'b', 'c', 'd', 'e']);
  const { id } = await a.put('k', 1);
  await sync(a, b);
  await sync(await here.reopen(b), c);
  await sync(await here.reopen(c), d);
  expect((await d.receipt(id))?.status).toBe('committed');
});

test('a fresh read waits for a quorum, and sees what was final elsewhere', async () => {
  const [a, b, c] = await workspace().space(['a', 'b', 'c']);
  await a.put('k', 'new');
  await sync(a, b);
  expect(await c.committed.get('k')).toBeUndefined();
  await expect(c.fresh.get('k', { signal: AbortSignal.timeout(30) })).rejects.toMatchObject({
    code: 'ABORTED',
  });
  expect(await c.status()).toMatchObject({ pending: 0, backlog: { operations: 0 } });

  const reads = Promise.all([c.fresh.get('k'), collect(c.fresh.list())]);
  await sync(c, b);
  expect(await reads).toEqual(['new', [{ key: 'k', value: 'new', committed: true }]]);
});

test('a joiner writes at once, but its weight counts only when its joining is final', async () => {
  const here = workspace();
  const [a, b] = await here.space(['a', 'b']);
  const c = await here.join('c', a, { weight: 5 });
  const receipt = await c.put('k', 1);
  expect(await c.status()).toMatchObject({
    members: [
      { name: 'a', weight: 1 },
      { name: 'b', weight: 1 },
      { name: 'c', weight: 0 },
    ],
    joining: [{ name: 'c', weight: 5 }],
  });
  expect(receipt.status).toBe('tentative');
  await settle(a, b, c);
  expect(await b.status()).toMatchObject({
    members: [{}, {}, { name: 'c', weight: 5 }],
    joining: [],
  });
  expect((await c.put('k', 2)).status).toBe('committed');
});

test('members admitted apart can sync before anyone has heard of both, even under one name', {
  tags: 'slow',
}, async () => {
  const here = workspace();
  const [a, b] = await here.space(['a', 'b']);
  const first = await here.join('van', a, { directory: 'van-1' });
  const second = await here.join('van', b, { directory: 'van-2' });
  await first.put('from/1', 1);
  await sync(first, second);
  expect(await second.get('from/1')).toBe(1);
  await settle(a, b, first, second);
  expect([first.name, second.name].sort()).toEqual(['van', 'van~2']);
  expect(await b.committed.get('from/1')).toBe(1);
});

test('writers on a connected mesh all commit, to one digest', { tags: 'slow' }, async () => {
  const members = await workspace().space(['a', 'b', 'c']);
  const servers = await Promise.all(members.map((db) => db.listen({ port: 0 })));
  for (const [index, db] of members.entries())
    db.connect(servers[(index + 1) % 3]?.address as string);
  await Promise.all(
    members.flatMap((db) =>
      Array.from({ length: 4 }, async () => {
        for (let i = 0; i < 25; i++) await (await db.add('count', 1)).outcome;
      }),
    ),
  );
  expect(await Promise.all(members.map((db) => db.fresh.get('count')))).toEqual([300, 300, 300]);
  expect(new Set(await digestsOf(members)).size).toBe(1);
});
