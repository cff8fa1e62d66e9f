// What an earlier version stored. See test/fixtures/format-1/README.md.
import { cpSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { openFiles } from '../../src/files/index.ts';
import { type Database, moved, open, restore } from '../../src/index.ts';
import { bytesAt, digestOf, noise, textAt } from '../support/files.ts';
import { collect, dataOf, sync, workspace } from '../support/spaces.ts';

const fixture = fileURLToPath(new URL('../fixtures/format-1', import.meta.url));

async function unpack() {
  const here = workspace();
  cpSync(fixture, here.root, { recursive: true });
  for (const name of ['a', 'c']) await moved(here.path(name));
  return here;
}

async function expectAsStored(db: Database) {
  expect(await dataOf(db)).toEqual({
    values: { text: 'é', big: 2n ** 70n, bytes: Uint8Array.of(0, 255), at: new Date(0) },
    count: 1,
    seat: 'c',
    'users/1': { email: 'a@x', age: -1.5 },
  });
  expect(await db.get('users/1')).toEqual({ email: 'a@x', age: 36 });
  expect((await db.indexes.list()).map(({ state }) => state)).toEqual(['built', 'built']);
  await expect(db.put('users/2', { email: 'a@x' })).rejects.toThrow('unique');
  expect((await db.add('count', 1, { id: 'retry-1' })).status).toBe('committed');
  expect(await db.entry('count')).toEqual({ key: 'count', value: 11, committed: false });
  expect(await collect(db.rejections())).toMatchObject([
    { id: 'loser', transaction: { then: [{ put: 'seat', value: 'a' }] } },
  ]);
  expect(await collect(db.log())).toContainEqual(
    expect.objectContaining({ id: 'winner', writer: 'c' }),
  );
  expect(await db.escrow.list()).toEqual([
    { key: 'room', holder: 'a', amount: 5, spendable: 3, max: 9 },
  ]);
  expect(await db.leases.list()).toMatchObject([{ fence: 1, key: 'job/', prefix: true }]);
  expect((await db.receipt('called'))?.toJSON().result).toBe(42);
  expect(await db.procedures.list()).toEqual([{ name: 'twice', source: '(_, n) => 2 * n' }]);
  expect(await db.bounds.list()).toMatchObject([{ prefix: 'sold/', numerical: 6, at: ['c'] }]);
  const { members, removed } = await db.members.list();
  expect(members.slice(0, 4)).toMatchObject([
    { name: 'a', weight: 1 },
    { name: 'b', lentTo: 'a' },
    { name: 'c' },
    { name: 'd', role: 'reader' },
  ]);
  expect(removed).toEqual([{ name: 'e', reason: 'e was removed from the space by a' }]);
  expect((await db.verify()).problems).toEqual([]);
}

test('a replica in format 1 opens, and finishes its election with the borrowed seat', async () => {
  const here = await unpack();
  const a = await here.open('a');
  await expectAsStored(a);
  await expect(a.session({ timeoutMs: 0 }).add('sold/x', 1)).rejects.toThrow('hear from c');
  await sync(a, await here.open('c'));
  expect(await a.committed.get('count')).toBe(11);
});

test('a backup in format 1 restores, as a member without weight', async () => {
  const here = await unpack();
  const restored = here.keep(await restore(here.path('r'), here.path('a.backup'), { name: 'r' }));
  await expectAsStored(restored);
  expect((await restored.status()).joining).toEqual([{ name: 'r', weight: 0 }]);
});

test.each(['a.bundle', 'mailbox'])('parcels in format 1 are read from %s', async (name) => {
  const here = await unpack();
  const c = await here.open('c');
  const { skipped } = await (name === 'mailbox'
    ? c.sync(pathToFileURL(here.path(name)).href)
    : c.readBundle(here.path(name)));
  expect([skipped, await c.committed.get('count')]).toEqual([[], 11]);
});

test('an encrypted replica and its backup in format 1 open', { tags: 'slow' }, async () => {
  const here = await unpack();
  const passphrase = 'test passphrase';
  await moved(here.path('d'), { passphrase });
  const restored = await restore(here.path('r'), here.path('d.backup'), { name: 'r', passphrase });
  for (const db of [restored, await open(here.path('d'), { passphrase })].map(here.keep))
    expect([await db.committed.get('seat'), (await db.verify()).problems]).toEqual(['c', []]);
});

test('files open whole: from plain and sealed packs, from fragments, and from a bundle', async () => {
  const here = await unpack();
  const film = digestOf(noise(70_000));
  const opened = async (name: string, passphrase?: string) => {
    await moved(here.path(`files/${name}`), { passphrase });
    return here.keep(await open(here.path(`files/${name}`), { passphrase }));
  };
  const [plain, sealed, cache] = [
    await opened('a'),
    await opened('b', 'test passphrase'),
    await opened('c'),
  ];
  const files = await openFiles(plain);
  expect(
    (await files.status()).map(({ path, kind, status }) => `${path} ${kind} ${status}`),
  ).toEqual([
    'bin directory committed',
    'bin/run file committed',
    'film file committed',
    'late file tentative',
    'link link committed',
  ]);
  expect((await files.log('bin/run')).map(({ size }) => size)).toEqual([6, 5]);
  for (const one of [files, await openFiles(sealed)]) {
    expect(await one.stat('bin/run')).toMatchObject({ executable: true, modifiedMs: 1e12 });
    expect(await textAt(one, 'bin/run')).toBe('second');
  }
  const cached = await openFiles(cache);
  expect(await cached.storage.info()).toMatchObject({ limitBytes: 0, pins: ['late'] });
  await expect(bytesAt(cached, 'film')).rejects.toThrow('Not all of');
  await cache.readBundle(here.path('files/a.bundle'));
  expect(await textAt(cached, 'late')).toBe('only on a');
  // No member has it whole, so it is put together from two fragments.
  expect(digestOf(await bytesAt(cached, 'film'))).toBe(film);
});
