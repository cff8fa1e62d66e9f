// Compaction, the snapshots that it calls for, and how long the past is kept.
import { describe, expect, test, vi } from 'vitest';
import { StorageError } from '../../src/base/errors.ts';
import { installingKey } from '../../src/replica/layout.ts';
import type { MemoryStore } from '../../src/storage/memory-store.ts';
import { converge, exchange, linkPair, Member, memorySpace } from '../support/memory-space.ts';
import { collect, dataOf, serving, settle, sync, workspace } from '../support/spaces.ts';

const small = { logBytes: 2_000, checkpointBytes: 500, pageBytes: 500, receiptBlocks: 5, ids: 3 };
const smallSpace = async (...weights: number[]) =>
  (await memorySpace(weights, 'resilient', undefined, small)) as [Member, Member];

/** `ahead` commits alone, and has dropped blocks that `behind` lacks. */
async function apart() {
  const [ahead, behind] = await smallSpace(2, 1);
  await ahead.db.put('gone', 1);
  await converge([ahead, behind]);
  await ahead.db.delete('gone');
  for (let i = 0; i < 60; i++) await ahead.db.put(`k${i}`, 'x'.repeat(100));
  await ahead.db.compact();
  await behind.db.add('n', 1);
  return [ahead, behind] as const;
}

describe('on real directories', () => {
  test('a long-absent replica starts from a snapshot, and its writes, receipts and watchers follow', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    await a.members.setWeight('c', 0);
    await settle(a, b, c);
    // These two reach the others, and are decided while c is away.
    await a.put('seat', 'a', { ifAbsent: true });
    await settle(a, b);
    const [loser, winner] = [await c.put('seat', 'c', { ifAbsent: true }), await c.add('n', 1)];
    await sync(c, a);
    await a.put('news', 1);
    await settle(a, b);
    await a.compact();
    const [unsent, doomed] = [await c.add('n', 10), await c.put('news', 2, { ifAbsent: true })];
    const watcher = c.watch();

    expect((await sync(c, a)).snapshotPages).toBeGreaterThan(0);
    await settle(a, b, c);
    expect([loser, winner, unsent, doomed].map(({ status }) => status)).toEqual([
      'rejected',
      'committed',
      'committed',
      'rejected',
    ]);
    expect((await collect(c.rejections())).map(({ transaction }) => transaction.then)).toEqual([
      [{ put: 'seat', value: 'c' }],
      [{ put: 'news', value: 2 }],
    ]);
    const again = await here.reopen(c);
    const expected = { seat: 'a', news: 1, n: 11 };
    expect(
      Object.fromEntries((await collect(watcher)).map(({ key, value }) => [key, value])),
    ).toEqual(expected);
    expect([await dataOf(again), await again.verify()]).toMatchObject([expected, { ok: true }]);
  });

  test('the log is dropped by itself though a member is absent, and a new one joins without it', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const a = await here.create('a', { weight: 5 });
    const absent = await here.join('absent', a);
    for (let i = 0; i < 24; i++) await a.put('k', new Uint8Array(256 << 10).fill(i));
    expect((await a.status()).logStart).toBeGreaterThan((await absent.status()).slot);
    expect((await collect(a.log())).length).toBeLessThan(24);
    const joiner = await here.join('joiner', a);
    expect((await serving(a, (address) => absent.sync(address))).snapshotPages).toBeGreaterThan(0);
    for (const db of [joiner, absent])
      expect((await db.status()).digest).toBe((await a.status()).digest);
  });
});

test('a snapshot that is cut off goes on, after a restart, without the pages that it has', async () => {
  const { snapshotPages: whole } = await exchange(...(await apart()));
  const [ahead, behind] = await apart();
  const [near, far] = linkPair();
  let sent = 0;
  const failing = {
    ...near,
    send: (message: Uint8Array) => (++sent > 12 ? near.close() : near.send(message)),
  };
  await expect(exchange(ahead, behind, [failing, far])).rejects.toMatchObject({
    code: 'PEER_UNREACHABLE',
  });
  expect(await dataOf(behind.db)).toEqual({ gone: 1 });
  const { snapshotPages: rest } = await exchange(ahead, await behind.restart());
  expect(rest).toBeLessThan(whole - 5);
  expect(await dataOf(behind.db)).toEqual({ ...(await dataOf(ahead.db)), n: 1 });
});

test('a crash after any write of an installation leaves a replica that finishes it', async () => {
  const [ahead, behind] = await apart();
  const expected = await dataOf(ahead.db);
  const store = behind.parts.store as MemoryStore;
  const images: MemoryStore[] = [];
  const write = store.write.bind(store);
  vi.spyOn(store, 'write').mockImplementation(async (batch) => {
    await write(batch);
    if (store.get(installingKey)) images.push(await store.snapshot());
  });
  await exchange(behind, ahead);
  expect(images.length).toBeGreaterThan(3);
  for (const image of images) {
    const { db } = await new Member(behind.parts.space, 'm1', image, small).restart();
    expect(await dataOf(db)).toMatchObject(expected);
    expect([await db.get('gone'), await db.get('n'), (await db.verify()).problems]).toEqual([
      undefined,
      1,
      [],
    ]);
  }
});

test('a disk that fills during an installation shows the old data until there is room', async () => {
  const [ahead, behind] = await apart();
  const { store } = behind.parts;
  const write = store.write.bind(store);
  const full = vi.spyOn(store, 'write').mockImplementation(async (batch) => {
    if (batch.has('H') && (await store.get(installingKey)))
      throw new StorageError('The disk is full.');
    return write(batch);
  });
  await expect(exchange(behind, ahead)).rejects.toThrow('The disk is full.');
  expect(await dataOf(behind.db)).toEqual({ gone: 1 });
  full.mockRestore();
  await converge([behind, ahead]);
  expect(await dataOf(behind.db)).toEqual({ ...(await dataOf(ahead.db)), n: 1 });
});

describe('retention', () => {
  test('a receipt outlives its block for a while, and a rejection until it is dismissed', async () => {
    const [a, b] = await smallSpace(2, 1);
    const lost = await b.db.put('seat', 'b', { ifAbsent: true });
    const old = await a.db.put('seat', 'a');
    await converge([a, b]);
    for (let i = 0; i < 10; i++) for (const { db } of [a, b]) await db.add('n', 1);
    const recent = await a.db.add('n', 1);
    await converge([a, b]);
    await b.db.compact();
    expect(await collect(b.db.log())).toEqual([]);
    expect([await b.db.receipt(old.id), (await b.db.receipt(recent.id))?.status]).toEqual([
      undefined,
      'committed',
    ]);
    expect(await collect(b.db.rejections())).toMatchObject([{ id: lost.id }]);
  });

  test('a retry id survives a snapshot, and is forgotten everywhere after as many newer ones', async () => {
    const [a, b] = await smallSpace(2, 1);
    for (const id of ['1', '2', '3', '4']) await a.db.add(id, 1, { id });
    await a.db.compact();
    await exchange(b, a);
    for (const id of ['4', '3', '2', '1']) await b.db.add(id, 1, { id });
    await converge([a, b]);
    for (const { db } of [a, b]) expect(await dataOf(db)).toEqual({ 1: 2, 2: 1, 3: 1, 4: 1 });
  });
});
