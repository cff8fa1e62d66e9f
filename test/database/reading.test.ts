import { describe, expect, test } from 'vitest';
import type { Change } from '../../src/index.ts';
import { collect, sync, workspace } from '../support/spaces.ts';

describe('list', () => {
  test('goes in byte order, over committed and tentative keys, within any bounds', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const binary = Uint8Array.of(0x62, 0xff);
    for (const key of ['b/2', '😀', 'a', 'gone']) await a.put(key, 1);
    await sync(a, b);
    for (const key of ['\uffff', binary, 'b/1', 'c']) await a.put(key, 2);
    await a.delete('gone');
    const keys = async (options = {}) => (await collect(a.list(options))).map(({ key }) => key);

    // As UTF-16, the last two would be the other way round.
    expect(await keys()).toEqual(['a', 'b/1', 'b/2', binary, 'c', '\uffff', '😀']);
    expect(await keys({ prefix: binary })).toEqual([binary]);
    expect(await keys({ gt: 'a', lte: 'c', reverse: true, limit: 3 })).toEqual([
      'c',
      binary,
      'b/2',
    ]);
    expect(await keys({ gte: 'c', lt: 'a' })).toEqual([]);
    expect(await keys({ prefix: 'a', keyEncoding: 'bytes' })).toEqual([Uint8Array.of(0x61)]);
    expect(await collect(a.list({ prefix: 'b/' }))).toEqual([
      { key: 'b/1', value: 2, committed: false },
      { key: 'b/2', value: 1, committed: true },
    ]);
    expect((await collect(a.committed.list())).map(({ key }) => key)).toEqual([
      'a',
      'b/2',
      'gone',
      '😀',
    ]);
  });

  test('sees one moment, whatever is written and committed meanwhile', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const fill = (value: number, step: number) =>
      a.submit({
        then: Array.from({ length: 600 / step }, (_, i) => ({ put: `k${1000 + i * step}`, value })),
      });
    await fill(1, 1);
    await sync(a, b);
    await fill(2, 2);
    const listing = a.list<number>();
    const first = await listing.next();
    await fill(3, 1);
    await sync(a, b);
    const values = [first.value, ...(await collect(listing))].map((entry) => entry?.value);
    expect(values).toEqual(Array.from({ length: 600 }, (_, i) => 2 - (i % 2)));
  });
});

describe('watch', () => {
  test('reports a write when it shows, and again when it is committed or rejected', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const watches = [a, b].map((db) => collect(db.watch({ prefix: 'seat/' })));
    const final = collect(a.committed.watch());
    const receipts = await Promise.all(
      [a, b].map((db) => db.put('seat/1', db.name, { ifAbsent: true })),
    );
    await a.put('elsewhere', 0);
    await sync(a, b);
    await Promise.all([a.close(), b.close()]);

    const lost = receipts.findIndex(({ status }) => status === 'rejected');
    const [loser, winner] = [receipts[lost], receipts[1 - lost]];
    const [losing, winning] = lost === 0 ? ['a', 'b'] : ['b', 'a'];
    const changes = (await watches[lost]) as Change[];
    expect(changes[0]).toEqual({
      key: 'seat/1',
      value: losing,
      committed: false,
      status: 'tentative',
      id: loser?.id,
    });
    expect(changes.slice(-2)).toEqual([
      { key: 'seat/1', value: winning, committed: true, status: 'committed', id: winner?.id },
      {
        key: 'seat/1',
        value: winning,
        committed: true,
        status: 'rejected',
        id: loser?.id,
        reason: loser?.reason,
      },
    ]);
    expect((await final).map(({ key, status }) => `${key} ${status}`)).toEqual([
      'seat/1 committed',
      'elsewhere committed',
    ]);
  });

  test('starts at the call, reports deletions, and ends when the signal fires', async () => {
    const db = await workspace().create('a');
    await db.put('before', 0);
    const controller = new AbortController();
    const watch = db.watch({ signal: controller.signal });
    await db.put('k', 1);
    await db.delete('k');
    expect((await watch.next()).value).toMatchObject({ key: 'k', value: 1 });
    expect((await watch.next()).value).toMatchObject({
      key: 'k',
      value: undefined,
      committed: true,
    });
    const waiting = watch.next();
    controller.abort();
    expect((await waiting).done).toBe(true);
  });

  test('a watcher that falls too far behind is told so, and holds up no write', {
    tags: 'slow',
  }, async () => {
    const db = await workspace().create('a');
    const watch = db.watch();
    const value = new Uint8Array(4 << 20);
    for (let i = 0; i < 34; i++) await db.put('k', value);
    let taken = 0;
    const reading = (async () => {
      for await (const _ of watch) taken++;
    })();
    await expect(reading).rejects.toMatchObject({ code: 'WATCH_OVERFLOW' });
    expect(taken).toBe(32);
  });
});

test('the log is one history on every replica', async () => {
  const [a, b] = await workspace().space(['a', 'b']);
  await a.put('k', 1, { id: 'first' });
  await sync(a, b);
  await Promise.all([a.delete('k', { ifEquals: 1 }), b.delete('k', { ifEquals: 1 })]);
  await sync(a, b);
  const log = await collect(a.log());
  expect(await collect(b.log())).toEqual(log);
  expect(log.map(({ slot, kind, status }) => `${slot} ${kind} ${status}`)).toEqual([
    '1 admit committed',
    '2 ready committed',
    '3 transaction committed',
    '4 transaction committed',
    '4 transaction rejected',
  ]);
  expect(await collect(b.log({ since: 2, limit: 1 }))).toEqual([
    {
      slot: 3,
      id: 'first',
      writer: 'a',
      status: 'committed',
      kind: 'transaction',
      transaction: { id: 'first', then: [{ put: 'k', value: 1 }] },
    },
  ]);
});

test('the digest depends on the committed data and on nothing else', async () => {
  const here = workspace();
  const [a, b] = [await here.create('a'), await here.create('b')];
  const empty = (await a.status()).digest;
  await a.put('x', 1);
  await a.put('y', 2, { id: 'named' });
  await b.put('y', 5);
  await b.put('z', 0);
  await b.put('x', 1);
  expect((await b.status()).digest).not.toBe((await a.status()).digest);
  await b.add('y', -3);
  await b.delete('z');
  expect(await b.status()).toMatchObject({ digest: (await a.status()).digest, keys: 2 });
  expect((await a.status()).digest).not.toBe(empty);
});
