import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { type Database, limits } from '../../src/index.ts';
import { QuorateLevel, type QuorateLevelOptions } from '../../src/level/index.ts';
import { dataOf, failure, settle, sync, workspace } from '../support/spaces.ts';

function levelOver(source: Database | string, options?: QuorateLevelOptions) {
  const level = new QuorateLevel(source, options);
  onTestFinished(() => level.close());
  return level;
}

const puts = (keys: string[]) => keys.map((key) => ({ type: 'put' as const, key, value: key }));
const numbered = (count: number) => Array.from({ length: count }, (_, index) => `${index}`);
const recorded = (db: Database, pending: number) =>
  vi.waitFor(async () => expect((await db.status()).pending).toBe(pending), 10_000);

describe('beside the rest of Quorate', () => {
  test('text is stored as text and bytes as bytes, under the prefix', async () => {
    const db = await workspace().create('a');
    await db.put('level', 'before');
    await db.put('level0', 'after');
    const level = levelOver(db);
    await level.put('', 'empty key');
    await level.put('bytes', Buffer.of(0xff, 0), { valueEncoding: 'buffer' });
    await level.put('json', { a: 1 }, { valueEncoding: 'json' });
    expect(await level.keys().all()).toEqual(['', 'bytes', 'json']);
    expect(await dataOf(db)).toEqual({
      level: 'before',
      'level/': 'empty key',
      'level/bytes': Uint8Array.of(0xff, 0),
      'level/json': '{"a":1}',
      level0: 'after',
    });
    await level.clear();
    await level.close();
    expect(await dataOf(db)).toEqual({ level: 'before', level0: 'after' });
  });

  test('values that others wrote read as their JSON', async () => {
    const db = await workspace().create('a');
    await db.put('app/guest', { seat: 7, since: new Date(0) });
    await db.put('app/null', null);
    await db.add('app/stock', 3);
    const level = levelOver(db, { prefix: 'app/' });
    expect(await level.values({ valueEncoding: 'json' }).all()).toEqual([
      { seat: 7, since: { $date: '1970-01-01T00:00:00.000Z' } },
      null,
      3,
    ]);
    expect(await level.getMany(['null', 'none'])).toEqual(['null', undefined]);
    expect(await level.has('null')).toBe(true);
    expect(await level.get('stock', { valueEncoding: 'buffer' })).toEqual(Buffer.from('3'));
  });

  test('a batch over several sublevels is one transaction', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const level = levelOver(a);
    const guests = level.sublevel<string, object>('guests', { valueEncoding: 'json' });
    const seats = level.sublevel('seats');
    await level.batch<string, unknown>(
      [
        { type: 'put', sublevel: guests, key: 'ada', value: { seat: '12A' } },
        { type: 'put', sublevel: seats, key: '12A', value: 'ada' },
      ],
      {},
    );
    expect((await a.status()).pending).toBe(1);
    await seats.clear();
    await settle(a, b);
    expect(await dataOf(b)).toEqual({ 'level/!guests!ada': '{"seat":"12A"}' });
    expect(await levelOver(b).sublevel('guests').keys().all()).toEqual(['ada']);
  });
});

describe('two replicas', () => {
  test('sync through adapters that own their directories', async () => {
    const place = workspace();
    const desk = levelOver(place.path('desk'), { name: 'desk' });
    await desk.put('from', 'desk');
    await (await place.join('van', desk.database)).close();
    const van = levelOver(place.path('van'), { createIfMissing: false });
    await van.batch(puts(['van']));
    await desk.del('from');
    await settle(van.database, desk.database);
    for (const level of [desk, van]) expect(await level.iterator().all()).toEqual([['van', 'van']]);
    await Promise.all([desk.close(), van.close()]);
    expect(() => desk.database).toThrow('not open');
    expect((await place.open('desk')).name).toBe('desk');
  });

  test('on the committed view a write waits, and shows once it is final', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const committed = levelOver(a, { view: 'committed' });
    const written = vi.fn();
    const write = committed.put('seat', 'ada').then(written);
    await recorded(a, 1);
    const before = committed.snapshot();
    expect(await levelOver(a).get('seat')).toBe('ada');
    expect(await committed.get('seat')).toBeUndefined();
    expect(written).not.toHaveBeenCalled();
    await sync(a, b);
    await write;
    expect(await committed.get('seat')).toBe('ada');
    expect(await committed.hasMany(['seat'], { snapshot: before })).toEqual([false]);
  });

  test('clear on the committed view also deletes what is still tentative', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const level = levelOver(a, { view: 'committed', waitForCommit: false });
    await level.put('seat', 'ada');
    await level.clear();
    await settle(a, b);
    expect(await dataOf(b)).toEqual({});
  });

  test('a write that waits fails if it is rejected', async () => {
    const place = workspace();
    const a = await place.create('a');
    const b = await place.join('b', a, { weight: 0 });
    await settle(a, b);
    await (await a.members.setRole('b', 'reader')).outcome;
    const write = levelOver(b, { waitForCommit: true }).put('seat', 'bob');
    const failed = expect(write).rejects.toMatchObject(failure('REJECTED'));
    await recorded(b, 1);
    await settle(a, b);
    await failed;
  });

  test('a signal or closing ends the wait, and the write stays recorded', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const level = levelOver(a);
    const controller = new AbortController();
    const options = { waitForCommit: true, signal: controller.signal };
    const aborted = level
      .sublevel('s')
      .put('one', '1', options)
      .catch((error) => error);
    const closed = level.put('two', '2', { ...options, signal: undefined }).catch((error) => error);
    await recorded(a, 2);
    controller.abort();
    expect(await aborted).toMatchObject({ code: 'LEVEL_ABORTED', name: 'AbortError' });
    await level.close();
    expect(await closed).toMatchObject({ code: 'LEVEL_DATABASE_NOT_OPEN' });
    await settle(a, b);
    expect(await dataOf(b)).toEqual({ 'level/!s!one': '1', 'level/two': '2' });
  });
});

describe('limits', () => {
  test('a batch over a limit is refused whole', { tags: 'slow' }, async () => {
    const level = levelOver(await workspace().create('a'));
    const value = 'x'.repeat(3 * 1024 * 1024);
    const tooMany = puts(numbered(limits.maxTransactionOperations + 1));
    const tooLarge = puts(numbered(3)).map((put) => ({ ...put, value }));
    for (const batch of [tooMany, tooLarge]) {
      await expect(level.batch(batch)).rejects.toMatchObject(
        failure('LIMIT_EXCEEDED', 'A batch is one transaction'),
      );
    }
    expect(await level.keys().all()).toEqual([]);
  });

  test.each([
    ['keys', numbered(limits.maxTransactionOperations + 2)],
    ['bytes', numbered(2_200).map((key) => key.padEnd(4_000, '.'))],
  ])(
    'clear deletes more %s than a transaction holds, and close waits for it',
    { tags: 'slow' },
    async (_, keys) => {
      const level = levelOver(workspace().path('a'));
      for (let at = 0; at < keys.length; at += 1_000)
        await level.batch(puts(keys.slice(at, at + 1_000)));
      await Promise.all([level.clear({ limit: keys.length - 1, reverse: true }), level.close()]);
      await level.open();
      expect(await level.keys().all()).toEqual([keys[0]]);
      await level.close();
    },
  );

  test('a bound may be longer than a key', async () => {
    const level = levelOver(await workspace().create('a'));
    const longest = 'm'.repeat(limits.maxKeyBytes - 'level/'.length);
    await level.batch(puts(['a', longest, 'z']));
    await expect(level.put(`${longest}m`, '')).rejects.toMatchObject(failure('LIMIT_EXCEEDED'));
    expect(await level.keys({ gte: longest, lte: longest }).all()).toEqual([longest]);
    expect(await level.keys({ gte: `${longest}mm` }).all()).toEqual(['z']);
    expect(await level.keys({ lt: `${longest}mm` }).all()).toEqual(['a', longest]);
  });
});

// The suite has such a test, but never calls the functions that hold its assertions.
test('a seek stays within the range', async () => {
  const level = levelOver(await workspace().create('a'));
  await level.batch(puts(numbered(10)));
  const found = async (range: object) => {
    const keys = level.keys(range);
    let seen = '';
    for (const target of ['4', '5', '6']) {
      keys.seek(target);
      seen += (await keys.next()) ?? '-';
    }
    return seen;
  };
  for (const reverse of [false, true]) {
    expect(await found({ gt: '5', reverse })).toBe('--6');
    expect(await found({ gte: '5', gt: '7', reverse })).toBe('-56');
    expect(await found({ lt: '5', reverse })).toBe('4--');
    expect(await found({ lte: '5', lt: '3', reverse })).toBe('45-');
  }
});

describe('mistakes', () => {
  test('bad arguments are refused at once', async () => {
    const place = workspace();
    const db = await place.create('a');
    for (const options of [{ prefix: '' }, { view: 'fresh' }, { waitForCommit: 'yes' }])
      expect(() => new QuorateLevel(db, options as never)).toThrow(Object.keys(options)[0]);
    for (const source of ['', undefined, Promise.resolve(db)])
      expect(() => new QuorateLevel(source as never)).toThrow('takes a directory');
    const [level, other] = [levelOver(db), levelOver(await place.create('b'))];
    await other.open();
    await expect(level.get('a', { snapshot: other.snapshot() })).rejects.toMatchObject(
      failure('INVALID_INPUT', 'snapshot'),
    );
  });

  test('a directory that is locked, or holds other files, does not open', async () => {
    const place = workspace();
    await place.create('a');
    await expect(levelOver(place.path('a')).open()).rejects.toMatchObject({
      code: 'LEVEL_DATABASE_NOT_OPEN',
      cause: { code: 'LEVEL_LOCKED' },
    });
    mkdirSync(place.path('b'));
    writeFileSync(place.path('b/notes.txt'), '');
    await expect(levelOver(place.path('b')).open()).rejects.toMatchObject({
      cause: failure('DIRECTORY_IN_USE'),
    });
  });

  test('a database that closes underneath fails reads, and does not end them quietly', async () => {
    const db = await workspace().create('a');
    const level = levelOver(db);
    await level.batch(puts(numbered(500)));
    const keys = level.keys();
    await keys.next();
    await db.close();
    const notOpen = { code: 'LEVEL_DATABASE_NOT_OPEN' };
    await expect(keys.nextv(500)).rejects.toMatchObject(notOpen);
    await expect(keys.next()).rejects.toMatchObject(notOpen);
    await expect(level.get('1')).rejects.toMatchObject(notOpen);
    await expect(levelOver(db).open()).rejects.toMatchObject(notOpen);
  });
});

test('clear spares a key that is written while it runs', async () => {
  const level = new QuorateLevel(await workspace().create('a'));
  await level.batch(['j', 'k'].map((key) => ({ type: 'put', key, value: 'old' })));
  await Promise.all([level.clear(), level.put('k', 'new')]);
  expect(await level.iterator().all()).toEqual([['k', 'new']]);
});
