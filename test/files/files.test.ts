import { mkdirSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { type Files, openFiles } from '../../src/files/index.ts';
import { nameKey } from '../../src/files/metadata/rows.ts';
import type { Database } from '../../src/index.ts';
import { startRelay, startS3, wordsFoundIn } from '../support/carriers.ts';
import {
  bytesAt,
  digestOf,
  meet,
  memberOn,
  noise,
  team,
  textAt,
  textsIn,
} from '../support/files.ts';
import { dataOf, failure, sync } from '../support/spaces.ts';

test('a version is tentative until its chunks are on a second member, whoever has voted', async () => {
  const {
    place,
    members: [desk, van],
  } = await team('desk', 'van');
  const shop = await place.join('shop', desk.db);
  await sync(van.db, desk.db);
  await desk.files.write('plans/q3.txt', 'grow');
  // The shop carries no files, so it gives a quorum and no copy.
  for (let lap = 0; lap < 2; lap++) await sync(shop, desk.db);
  expect((await desk.db.status()).pending).toBe(0);
  expect(await desk.files.status('plans/q3.txt')).toMatchObject([
    { status: 'tentative', waitingFor: 'its chunks to reach 1 more member', holders: ['desk'] },
  ]);
  await sync(van.db, desk.db);
  await desk.files.whenCommitted();
  expect(await van.files.status('plans/q3.txt')).toMatchObject([
    { status: 'committed', by: 'desk', here: true, holders: ['desk', 'van'] },
  ]);
  expect(await dataOf(desk.db)).toEqual({});
});

test('alone, a version commits at once; ranges, copies and moves cost no chunks', async () => {
  const {
    members: [{ files }],
  } = await team('desk');
  const bytes = noise(900_000);
  await files.write('a', bytes);
  await files.copy('a', 'dir/b');
  await files.move('dir', 'other');
  await files.write('c', bytes);
  await files.whenCommitted();
  expect((await files.storage.info()).usedBytes).toBeLessThan(901_000);
  expect((await files.list()).map(({ path }) => path)).toEqual(['a', 'c', 'other']);
  for (const [start, end] of [
    [0, 1],
    [100_000, 700_001],
    [899_999, 2e6],
  ])
    expect(digestOf(await bytesAt(files, 'other/b', { start, end }))).toBe(
      digestOf(bytes.subarray(start, end)),
    );
});

test('of concurrent edits one wins everywhere, and the others are kept', async () => {
  const { members } = await team('desk', 'van', 'shop');
  await members[0].files.write('list.txt', 'start');
  await meet(...members);
  for (const { db, files } of members) await files.write('list.txt', `by ${db.name}`);
  await meet(...members);
  const texts = await textsIn(members[0].files);
  expect(Object.values(texts).sort()).toEqual(['by desk', 'by shop', 'by van']);
  expect(
    Object.keys(texts).filter((path) => /^list \(conflict from \w+ \w{6}\)\.txt$/.test(path)),
  ).toHaveLength(2);
  for (const { files } of members) {
    expect(await textsIn(files)).toEqual(texts);
    expect((await files.status()).map(({ status }) => status)).toEqual(Array(3).fill('conflict'));
  }
  for (const path of Object.keys(texts))
    if (path !== 'list.txt') await members[1].files.remove(path);
  await meet(...members);
  expect(await members[2].files.status()).toMatchObject([
    { path: 'list.txt', status: 'committed' },
  ]);
});

test.each([0, 1])(
  'an edit beats a deletion, even one that is final first (%i)',
  { tags: 'slow' },
  async (editor) => {
    const { members } = await team('desk', 'van', 'shop');
    const [writer, deleter, third] = editor ? [members[1], members[0], members[2]] : members;
    await writer.files.write('dir/a', 'old');
    await meet(...members);
    await writer.files.write('dir/a', 'new');
    await deleter.files.remove('dir', { recursive: true });
    await meet(editor ? writer : deleter, third);
    await meet(...members);
    for (const { files } of members) expect(await textsIn(files)).toEqual({ 'dir/a': 'new' });
  },
);

test('a file and a directory made under one name both survive; the same edit twice is no conflict', async () => {
  const {
    members: [desk, van],
  } = await team('desk', 'van');
  await desk.files.write('x', 'a file');
  await van.files.write('x/inner', 'in a directory');
  for (const { files } of [desk, van]) await files.write('same', 'alike');
  await meet(desk, van);
  const texts = await textsIn(van.files);
  expect(texts).toMatchObject({ 'x/inner': 'in a directory', same: 'alike' });
  expect(Object.values(texts).sort()).toEqual(['a file', 'alike', 'in a directory']);
  expect(await textsIn(desk.files)).toEqual(texts);
});

test('the log follows a move, and any version in it can be read or restored', async () => {
  const {
    members: [{ files }],
  } = await team('desk');
  const first = await files.write('draft', 'one');
  await files.write('draft', 'two');
  await files.move('draft', 'final');
  await files.remove('final');
  await files.whenCommitted();
  expect(
    (await files.log('final')).map(({ path, kind, status }) => `${path} ${kind} ${status}`),
  ).toEqual([
    'final deleted current',
    'final file replaced',
    'draft file replaced',
    'draft file replaced',
  ]);
  await files.restore('final');
  expect(await textAt(files, 'final')).toBe('two');
  expect(await textAt(files, 'final', { version: first.version })).toBe('one');
  await files.restore('final', first.version);
  expect(await textsIn(files)).toEqual({ final: 'one' });
});

test('a lock on a subtree refuses others, and holds back what they wrote before they knew', {
  tags: 'slow',
}, async () => {
  const { members } = await team('desk', 'van', 'shop');
  const [desk, van, shop] = members;
  await desk.files.write('plans/a', 'start');
  await meet(...members);
  await van.files.write('plans/a', 'unaware');
  const locking = desk.files.lock('plans');
  await meet(desk, shop);
  expect(await locking).toMatchObject({ path: 'plans', own: true });
  await expect(shop.files.write('plans/b', '')).rejects.toMatchObject({ problem: 'locked' });
  await expect(shop.files.lock('plans/a')).rejects.toThrow('is locked by desk');
  await expect(shop.files.unlock('plans')).rejects.toThrow('only force');
  await shop.files.write('plans-too', 'beside it');
  await meet(...members);
  expect(await textAt(shop.files, 'plans/a')).toBe('start');
  expect(await van.files.status('plans/a')).toMatchObject([
    { waitingFor: 'the lock of desk to end' },
  ]);
  await desk.files.write('plans/a', 'by the holder');
  await meet(...members);
  await desk.files.unlock('plans');
  await meet(...members);
  await meet(...members);
  const texts = await textsIn(shop.files);
  expect(texts['plans/a']).toBe('by the holder');
  expect(Object.values(texts)).toContain('unaware');
});

const routes: Record<string, (path: string) => Promise<(db: Database) => Promise<unknown>>> = {
  async bundles(path) {
    mkdirSync(path);
    const files: string[] = [];
    return async (db) => {
      if (files.length > 0) await db.readBundle(files.at(-1) as string);
      files.push((await db.writeBundle(`${path}/${files.length}`)).file);
    };
  },
  folder: async (path) => (db) => db.sync(pathToFileURL(path).href),
  async bucket(path) {
    const s3 = await startS3(path);
    return (db) => db.sync('s3://stock/a', { s3 });
  },
  async relay(path) {
    const address = await (await startRelay(path)).admit('all');
    return (db) => db.sync(address);
  },
};

test.each(Object.keys(routes))(
  'files travel by %s alone, sealed',
  { tags: 'slow' },
  async (route) => {
    const {
      place,
      members: [desk, van],
    } = await team('desk', 'van');
    const step = await routes[route]?.(place.path('carrier'));
    const bytes = noise(500_000);
    await desk.files.write('secret-name', 'a secret text');
    await van.files.write('large', bytes);
    for (let lap = 0; lap < 4; lap++) for (const { db } of [desk, van]) await step?.(db);
    for (const { files } of [desk, van]) {
      expect((await files.status()).map(({ status }) => status)).toEqual([
        'committed',
        'committed',
      ]);
      expect(await textAt(files, 'secret-name')).toBe('a secret text');
      expect(digestOf(await bytesAt(files, 'large'))).toBe(digestOf(bytes));
    }
    const secrets = [
      'secret-name',
      'a secret text',
      digestOf('a secret text'),
      bytes.toString('hex', 1_000, 1_016),
    ];
    expect(wordsFoundIn(place.path('carrier'), secrets)).toEqual([]);
  },
);

test('a member that may only read gets the files, and cannot change them', async () => {
  const {
    place,
    members: [desk],
  } = await team('desk');
  const guest = await memberOn(
    await place.join('guest', desk.db, { role: 'reader', weight: 0 }),
    place.path('guest-folder'),
  );
  await desk.files.write('a', 'text');
  await meet(desk, guest);
  await guest.pass();
  guest.put({ a: 'mine' });
  expect((await guest.pass()).skipped).toEqual([
    { path: 'a', problem: expect.stringContaining('may not write') },
  ]);
  await expect(guest.files.write('b', '')).rejects.toMatchObject({ code: 'REJECTED' });
  expect(await textsIn(guest.files)).toEqual({ a: 'text' });
});

test('bad input is refused by name, and rows that are no versions are ignored', async () => {
  const {
    members: [{ db, files }],
  } = await team('desk');
  await files.write('file', 'x');
  for (const [attempt, words] of [
    [() => files.write('../out', ''), '".."'],
    [() => files.write('a\0b', ''), 'NUL'],
    [() => files.write('n'.repeat(256), ''), '255 bytes'],
    [() => files.write('file/under', ''), 'is not a directory'],
    [() => files.write('', ''), 'is a directory'],
    [() => files.write('a', 7 as never), 'text, bytes'],
    [() => files.write('file', '', { ifVersion: null }), 'already exists'],
    [() => files.write('a', '', { modifiedMs: Number.NaN }), 'modifiedMs'],
    [() => files.move('file', 'file/in'), 'within each other'],
    [() => files.restore('file', 'nonsense'), 'in that version'],
    [() => files.log('absent'), 'no history'],
    [() => files.configure({ coding: { needed: 3, count: 3 } }), 'fewer fragments'],
  ] as const)
    await expect(attempt()).rejects.toMatchObject(failure('INVALID_INPUT', words));
  for (const value of [null, 7, { kind: 'file' }]) await db.put(nameKey(`junk${value}`), value);
  expect(await textsIn(await openFiles(db))).toEqual({ file: 'x' });
});

describe('an edit against a rival', () => {
  async function apart(
    mine: (files: Files) => Promise<unknown>,
    theirs: (files: Files) => Promise<unknown>,
  ) {
    const { members } = await team('desk', 'van', 'shop');
    const [desk, van, shop] = members;
    await desk.files.write('x', 'start');
    await meet(...members);
    await mine(van.files);
    for (const _ of [0, 1]) await theirs(desk.files).then(() => meet(desk, shop));
    await meet(...members);
    return textsIn(shop.files);
  }

  test('is kept though it was touched afterwards', { tags: 'slow' }, async () => {
    const texts = await apart(
      (files) => files.write('x', 'mine').then(() => files.update('x', { modifiedMs: 5 })),
      (files) => files.write('x', 'theirs'),
    );
    expect(Object.values(texts)).toEqual(['theirs', 'mine']);
  });

  test('beats touches, however many edits it is made of', { tags: 'slow' }, async () => {
    const edits = async (files: Files) => {
      for (let count = 1; count <= 120; count++) await files.write('x', `edit ${count}`);
    };
    expect(await apart(edits, (files) => files.update('x', { modifiedMs: Date.now() }))).toEqual({
      x: 'edit 120',
    });
  });

  test('is no licence for the next save to write over it', async () => {
    const {
      members: [{ files }],
    } = await team('desk');
    let { version: basedOn } = await files.write('x', 'start');
    await files.write('x', 'theirs');
    for (const text of ['mine', 'mine again']) {
      await files.whenCommitted();
      basedOn = (await files.write('x', text, { basedOn })).version;
    }
    await files.write('x', 'new to me', { basedOn: null });
    await files.whenCommitted();
    expect(Object.values(await textsIn(files)).sort()).toEqual([
      'mine',
      'mine again',
      'new to me',
      'theirs',
    ]);
    expect(await textAt(files, 'x')).toBe('theirs');
  });
});

test('an edit that a minority had set aside outlives both that and the next edit', {
  tags: 'slow',
}, async () => {
  const { members } = await team('a', 'b', 'c', 'd', 'e');
  const [a, b, ...majority] = members;
  await b.files.write('x', 'by b');
  await a.files.write('x', 'by a');
  await meet(a, b);
  const winner = await textAt(a.files, 'x');
  for (const { db, files } of [a, b])
    if (winner !== `by ${db.name}`) await files.write('x', 'again');
  await majority[0].files.write('x', 'by c');
  await meet(...majority);
  await meet(...members);
  const texts = Object.values(await textsIn(a.files));
  expect(texts).toEqual(
    expect.arrayContaining(['by c', 'again', winner === 'by a' ? 'by b' : 'by a']),
  );
});
