// The last resorts: `repair` after a fork or a removal, and `recover` after the loss of a quorum.
import { cpSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { type Database, type RepairOptions, recover, repair } from '../../src/index.ts';
import {
  collect,
  dataOf,
  failure,
  serving,
  settle,
  sync,
  weightsAt,
  workspace,
} from '../support/spaces.ts';

type Workspace = ReturnType<typeof workspace>;

/** Like an image of a virtual machine: it goes back into the same directory, so it is no copy. */
async function takeImage(here: Workspace, db: Database) {
  const [store, image] = [here.path(`${db.name}/store`), here.path('image')];
  await db.close();
  cpSync(store, image, { recursive: true });
  const running = await here.open(db.name);
  const rollBack = async () => {
    await running.close();
    rmSync(store, { recursive: true });
    renameSync(image, store);
    return here.open(db.name);
  };
  return { running, rollBack };
}

async function repairFrom(here: Workspace, db: Database, peer: Database, options?: RepairOptions) {
  await db.close();
  const result = await serving(peer, (address) => repair(here.path(db.name), address, options));
  return { result, repaired: await here.open(db.name) };
}

describe('repair', () => {
  test('a replica that was rolled back is named, stops, and keeps the writes of both branches', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    const { running, rollBack } = await takeImage(here, b);
    await running.add('n', 1);
    await settle(a, running, c);
    const twin = await rollBack();
    await twin.add('n', 10);
    const fork = failure('FEED_FORKED', "two versions of b's history");
    await expect(sync(twin, a)).rejects.toMatchObject(fork);
    await expect(twin.put('k', 1)).rejects.toMatchObject(fork);
    expect((await a.status()).alarms).toEqual([expect.stringContaining("b's history")]);

    await twin.close();
    const entries = readdirSync(here.path('b'));
    await expect(repairFrom(here, twin, a)).rejects.toMatchObject(
      failure('INVALID_INPUT', 'new name'),
    );
    expect(readdirSync(here.path('b'))).toEqual(entries);
    const { result, repaired } = await repairFrom(here, twin, a, { name: 'b2' });
    expect(result).toMatchObject({ name: 'b2', formerName: 'b', forked: ['b'], resubmitted: 1 });
    await settle(repaired, a, c);
    for (const db of [a, repaired, c]) expect(await dataOf(db)).toEqual({ n: 11 });
    await a.members.remove('b');
    await settle(repaired, a, c);
    expect(await a.status()).toMatchObject({ alarms: [] });
  });

  test('two replicas that decided differently say so, and end with the writes of both histories', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    const { running, rollBack } = await takeImage(here, b);
    await running.add('n', 1);
    await a.add('n', 10);
    await settle(a, running);
    const twin = await rollBack();
    await twin.add('n', 100);
    await c.add('n', 1_000);
    await settle(c, twin);
    expect([await dataOf(a), await dataOf(c)]).toEqual([{ n: 11 }, { n: 1_100 }]);
    await expect(sync(a, c)).rejects.toMatchObject(failure('FEED_FORKED'));

    const b2 = (await repairFrom(here, twin, a, { name: 'b2' })).repaired;
    const c2 = (await repairFrom(here, c, a, { name: 'c2' })).repaired;
    for (const db of [b2, c2]) await sync(db, a);
    // Two seats of three are gone with the old identities.
    await a.close();
    await recover(here.path('a'), { confirm: true });
    expect(await dataOf(await here.open('a'))).toEqual({ n: 1_111 });
  });

  test('compaction does not hide a fork, so a snapshot never erases a final write', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    const { running, rollBack } = await takeImage(here, b);
    await running.put('final', 1);
    await settle(a, running);
    const twin = await rollBack();
    for (let i = 0; i < 4; i++) {
      await twin.put('other', i);
      await settle(c, twin);
    }
    await c.compact();
    await expect(sync(a, c)).rejects.toMatchObject(
      failure('FEED_FORKED', "two versions of b's history"),
    );
    expect(await dataOf(a)).toEqual({ final: 1 });
    const { repaired } = await repairFrom(here, a, c, { name: 'a2' });
    await settle(repaired, twin, c);
    expect(await dataOf(c)).toEqual({ final: 1, other: 3 });
  });

  test('a peer that lacks compacted writes is refused, unless they are to be discarded', async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    await a.put('k', 1);
    await settle(a, c);
    await c.compact();
    await expect(repairFrom(here, c, b, { name: 'c2' })).rejects.toMatchObject(
      failure('INVALID_INPUT', 'lacks writes by a'),
    );
    const { result } = await repairFrom(here, c, b, { name: 'c2', discard: true });
    expect(result.discardedFrom).toEqual(['a']);
  });

  test('a reader leaves a branch for others to carry over, and undone removals are named', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    const reader = await here.join('reader', a, { weight: 0 });
    const gone = await here.join('gone', a, { weight: 0 });
    await a.members.setRole('reader', 'reader');
    await settle(a, b, c, reader, gone);
    const { running, rollBack } = await takeImage(here, b);
    await running.put('kept', 1);
    await settle(a, running);
    const twin = await rollBack();
    await twin.put('precious', 1);
    await twin.members.remove('gone');
    await settle(c, twin, reader);

    const first = await repairFrom(here, reader, a);
    expect(first.result).toMatchObject({ resubmitted: 0, doubtful: 1, undone: ['remove gone'] });
    await sync(first.repaired, a);
    await sync((await repairFrom(here, twin, a, { name: 'b2' })).repaired, a);
    expect(await a.get('precious')).toBe(1);
  });

  test('a copy that is put back in its own directory is still a copy', async () => {
    const here = workspace();
    await (await here.create('a')).close();
    cpSync(here.path('a'), here.path('old'), { recursive: true });
    const original = await here.open('a');
    await original.put('k', 1);
    await original.close();
    rmSync(here.path('a/store'), { recursive: true });
    cpSync(here.path('old'), here.path('a'), { recursive: true });
    await expect((await here.open('a')).put('k', 2)).rejects.toMatchObject(failure('COPIED'));
  });

  test('a sound replica keeps its seat and its pending writes, and learns of those rejected meanwhile', async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    await a.members.setWeight('c', 0);
    await a.members.setWeight('b', 5);
    await settle(a, b, c);
    const loser = await c.put('seat', 'c', { ifAbsent: true });
    await b.put('seat', 'b', { ifAbsent: true });
    await sync(c, a);
    await sync(a, b);
    await c.put('pending', 1);
    const { result, repaired } = await repairFrom(here, c, b);
    expect(result).toMatchObject({ name: 'c', formerName: undefined, resubmitted: 0, doubtful: 0 });
    await settle(a, b, repaired);
    expect(await dataOf(a)).toEqual({ seat: 'b', pending: 1 });
    expect(await collect(repaired.rejections())).toMatchObject([
      { id: loser.id, transaction: { then: [{ put: 'seat', value: 'c' }] } },
    ]);
    expect([await repaired.verify(), await repaired.status()]).toMatchObject([
      { ok: true },
      { rejections: 1 },
    ]);
  });

  test('a removed member comes back only with a token', async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    await a.members.remove('b');
    await sync(a, b);
    await expect(repairFrom(here, b, a, { name: 'b2' })).rejects.toMatchObject(
      failure('REMOVED', 'token'),
    );
    const { repaired } = await repairFrom(here, b, a, { name: 'b', token: await a.invite() });
    await repaired.put('k', 1);
    await settle(a, repaired);
    expect([await dataOf(a), await weightsAt(a)]).toEqual([{ k: 1 }, { a: 1, b: 1 }]);
  });
});

test('recover needs confirming, and makes a space with the data that the old members cannot reach', {
  tags: 'slow',
}, async () => {
  const here = workspace();
  const [a, b] = await here.space(['a', 'b', 'c']);
  await a.add('n', 1, { id: 'once' });
  await settle(a, b);
  const pending = await a.add('n', 10);
  await a.close();
  await expect(recover(here.path('a'), { confirm: false })).rejects.toMatchObject(
    failure('INVALID_INPUT', 'for good'),
  );
  expect(await recover(here.path('a'), { confirm: true })).toMatchObject({
    carried: 1,
    leftBehind: ['b', 'c'],
  });

  const successor = await here.open('a');
  expect((await successor.receipt(pending.id))?.status).toBe('committed');
  await expect(sync(b, successor)).rejects.toMatchObject(failure('PEER_REFUSED', 'another space'));
  await expect(sync(successor, b)).rejects.toMatchObject(failure('PEER_REFUSED', 'another space'));
  const joiner = await here.join('d', successor);
  await joiner.add('n', 1, { id: 'once' });
  await settle(successor, joiner);
  for (const db of [successor, joiner])
    expect([await dataOf(db), await db.verify()]).toMatchObject([{ n: 11 }, { ok: true }]);
});
