import { randomBytes } from 'node:crypto';
import {
  copyFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import type { Database } from '../../src/index.ts';
import { filesUnder, goRound, startS3 } from '../support/carriers.ts';
import { failure, settle, workspace } from '../support/spaces.ts';

async function sharing() {
  const place = workspace();
  const members = await place.space(['desk', 'van', 'shop']);
  const folder = place.path('folder');
  const post = (db: Database) => db.sync(pathToFileURL(folder).href);
  await goRound(members, post);
  /** The one file that a write adds. */
  const fileOf = async (db: Database, key: string) => {
    const before = readdirSync(folder);
    await db.put(key, 1);
    await post(db);
    return join(folder, readdirSync(folder).find((name) => !before.includes(name)) as string);
  };
  const [desk, van, shop] = members;
  return { place, members, desk, van, shop, folder, post, fileOf };
}

test('a write that comes before the one it follows waits for it, under whatever name that comes', async () => {
  const { place, desk, van, post, fileOf } = await sharing();
  const first = await fileOf(desk, 'first');
  await fileOf(desk, 'second');
  renameSync(first, place.path('late'));
  expect(await post(van)).toMatchObject({ receivedBlocks: 0, missing: [{ writer: 'desk' }] });
  expect(await van.get('second')).toBeUndefined();

  for (const copy of [' (conflicted copy 2030-01-01).parcel', '.sync-conflict-1.parcel'])
    copyFileSync(place.path('late'), first.replace('.parcel', copy));
  expect(await post(await place.reopen(van))).toMatchObject({ missing: [], skipped: [] });
});

test('what is cut short, altered or foreign is named, and the rest is used', async () => {
  const { place, members, desk, van, shop, folder, post, fileOf } = await sharing();
  const files = [await fileOf(desk, 'a'), await fileOf(desk, 'b')] as const;
  truncateSync(files[0], 100);
  writeFileSync(
    files[1],
    readFileSync(files[1]).map((byte, index) => (index === 700 ? byte ^ 1 : byte)),
  );
  await shop.put('sound', 1);
  await post(shop);
  await post(await place.create('stranger'));
  writeFileSync(join(folder, 'notes.txt'), 'hello');

  const { skipped = [] } = await post(van);
  expect(skipped.map(({ problem }) => problem).sort()).toEqual([
    'belongs to another space',
    'has been altered',
    'is cut short',
    'is not a parcel',
  ]);
  expect(skipped.map(({ name }) => join(folder, name))).toEqual(expect.arrayContaining([...files]));
  expect([await van.get('sound'), await van.get('a')]).toEqual([1, undefined]);
  await goRound(members, post);
  expect([await van.committed.get('a'), await van.committed.get('b')]).toEqual([1, 1]);
  expect(readdirSync(folder)).toContain('notes.txt');
  const settled = readdirSync(folder);
  await goRound(members, post);
  expect(readdirSync(folder)).toEqual(settled);
});

test('a folder stays small, and a latecomer catches up from the snapshot in it', {
  tags: 'slow',
}, async () => {
  const { members, desk, van, shop, folder, post } = await sharing();
  for (let round = 0; round < 70; round++) {
    await desk.put('small', round);
    await post(desk);
  }
  expect(readdirSync(folder).length).toBeLessThan(20);
  for (let round = 0; round < 24; round++) {
    await desk.put('large', randomBytes(1 << 20));
    await goRound([desk, van], post);
  }
  expect(filesUnder(folder).reduce((sum, file) => sum + readFileSync(file).length, 0)).toBeLessThan(
    9 << 20,
  );
  const own = await shop.put('away', 1);
  expect((await post(shop)).snapshotPages).toBeGreaterThan(0);
  await goRound(members, post);
  expect([own.status, await shop.committed.get('small')]).toEqual(['committed', 69]);

  rmSync(folder, { recursive: true });
  await van.put('after', 1);
  await goRound(members, post);
  expect(await shop.committed.get('after')).toBe(1);
});

test('nothing sealed after a removal opens for the removed, and what it sends is ignored', async () => {
  const { place, desk, van, shop, folder, post } = await sharing();
  await desk.members.remove('shop');
  await desk.put('secret', 1);
  await expect(
    shop.readBundle((await desk.writeBundle(place.path('b'))).file),
  ).rejects.toMatchObject(failure('INVALID_INPUT', 'was not given'));
  await goRound([desk, van], post);
  await van.put('later', 1);
  await goRound([desk, van], post);
  await shop.put('stale', 1);
  expect(await post(shop)).toMatchObject({ receivedBlocks: 0 });
  expect((await post(van)).skipped?.[0]?.problem).toContain('from a former member');
  await expect(post(shop)).rejects.toMatchObject(
    failure('REMOVED', 'removed from the space by desk'),
  );
  const left = readdirSync(folder);
  await expect(post(shop)).rejects.toMatchObject(failure('REMOVED'));
  expect(readdirSync(folder)).toEqual(left);
  expect([await shop.get('secret'), await shop.get('later'), await van.get('stale')]).toEqual([
    undefined,
    undefined,
    undefined,
  ]);

  // The van has not heard of it, and it was handed the new key as it joined.
  const ship = await place.join('ship', desk);
  await van.put('news', 1);
  await ship.readBundle((await van.writeBundle(place.path('b'))).file);
  expect(await ship.get('news')).toBe(1);
});

test('a removal that needs the vote of the removed can still commit', async () => {
  const place = workspace();
  const [desk, van] = await place.space(['desk', 'van']);
  const removal = await desk.members.remove('van');
  for (const db of [desk, van, desk])
    await db.sync(pathToFileURL(place.path('folder')).href).catch(() => {});
  expect(removal.status).toBe('committed');
});

test('a second pending removal does not let the first member back in', async () => {
  const place = workspace();
  const [desk, van, shop] = await place.space(['desk', 'van', 'shop']);
  for (const name of ['shop', 'van']) await desk.members.remove(name);
  const { file } = await desk.writeBundle(place.path('b'));
  await expect(shop.readBundle(file)).rejects.toMatchObject(
    failure('INVALID_INPUT', 'was not given'),
  );
  expect((await van.readBundle(file)).receivedBlocks).toBeGreaterThan(0);
});

test('a bound hears from the other writers through a folder', async () => {
  const { members, desk, post } = await sharing();
  await desk.bounds.set('n/', { numerical: 10, timeoutMs: 50 });
  await goRound(members, post);
  for (const _ of [1, 2, 3]) await goRound(members, post);
  for (const db of members) expect(await db.get('n/a')).toBeUndefined();
});

test('a bundle for a member leaves out what it has, and bundles can be read twice and out of order', async () => {
  const place = workspace();
  const [desk, van] = await place.space(['desk', 'van']);
  await desk.put('old', randomBytes(100_000));
  await settle(desk, van);
  await desk.compact();
  const back = await place.reopen(desk);
  const write = async (key: string) => {
    await back.put(key, 1);
    return back.writeBundle(place.path(key), { for: 'van' });
  };
  const [first, second] = [await write('a'), await write('b')];
  expect(second).toMatchObject({
    snapshotPages: 0,
    bytes: expect.toSatisfy((bytes) => bytes < 4_000),
  });
  expect((await back.writeBundle(place.path('all'))).bytes).toBeGreaterThan(100_000);
  expect((await van.readBundle(second.file)).receivedBlocks).toBeGreaterThan(0);
  expect(await van.readBundle([first.file, second.file, place.path('all')])).toMatchObject({
    receivedBlocks: 0,
    skipped: [],
    missing: [],
  });
  await back.readBundle((await van.writeBundle(place.path('reply'), { for: 'desk' })).file);
  expect(await back.committed.get('b')).toBe(1);
});

test('a damaged bundle gives what it can, and one of no use changes nothing', async () => {
  const place = workspace();
  const [desk, van] = await place.space(['desk', 'van']);
  for (const key of ['a', 'b', 'c']) await desk.put(key, randomBytes(600_000));
  const { file, bytes } = await desk.writeBundle(place.path('whole'), { for: 'van' });
  const cut = place.path('cut');
  writeFileSync(cut, readFileSync(file).subarray(0, bytes / 2));
  expect(await van.readBundle(cut)).toMatchObject({
    skipped: [{ name: expect.stringContaining('cut, from byte'), problem: 'is cut short' }],
    missing: [{ writer: 'desk' }],
  });
  expect([await van.get('a'), await van.get('b')]).toEqual([expect.anything(), undefined]);
  writeFileSync(cut, readFileSync(file).fill(0, 5, 5_000));
  expect(await van.readBundle(cut)).toMatchObject({
    skipped: [{ problem: 'is damaged' }],
    missing: [],
  });

  const foreign = await (await place.create('stranger')).writeBundle(place.path('foreign'));
  writeFileSync(place.path('text'), 'Dear van');
  for (const [path, words] of [
    [foreign.file, 'another space'],
    [place.path('text'), 'is not a bundle'],
    [place.path('none'), 'does not exist'],
    [place.root, 'not a file'],
  ] as const)
    await expect(van.readBundle(path)).rejects.toMatchObject(failure('INVALID_INPUT', words));
  await expect(desk.writeBundle(place.path('text'))).rejects.toMatchObject(
    failure('INVALID_INPUT', 'is not a bundle'),
  );
  await expect(desk.writeBundle(file, { for: 'nobody' })).rejects.toMatchObject(
    failure('INVALID_INPUT', 'no member named'),
  );
  expect(readFileSync(file).length).toBe(bytes);
});

test('a bucket is listed page by page, and its failures are told apart', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const [desk, van] = await place.space(['desk', 'van']);
  const s3 = await startS3(place.path('s3'));
  await desk.put('k', 1);
  await desk.sync('s3://stock/shop', { s3 });
  // They sort before every parcel, and fill the first page.
  for (let index = 0; index < 1_000; index++) {
    const stored = join(place.path('s3'), 'stock', 'shop', `!${index}._S3rver_object`);
    writeFileSync(stored, '');
    writeFileSync(`${stored}.md5`, '0');
    writeFileSync(stored.replace('object', 'metadata.json'), '{}');
  }
  expect((await van.sync('s3://stock/shop', { s3 })).skipped).toHaveLength(1_000);
  expect(await van.get('k')).toBe(1);

  await expect(van.sync('s3://absent/shop', { s3 })).rejects.toMatchObject(
    failure('PEER_UNREACHABLE', 'Make the bucket'),
  );
  const credentials = { accessKeyId: 'WRONG', secretAccessKey: 'WRONG' };
  await expect(van.sync('s3://stock/shop', { s3: { ...s3, credentials } })).rejects.toMatchObject(
    failure('PEER_REFUSED'),
  );
});

test('without keys, the client does not ask a metadata service', async () => {
  const place = workspace();
  const desk = await place.create('desk');
  let requests = 0;
  const service = createServer((_, response) => response.end(String(requests++))).listen(
    0,
    '127.0.0.1',
  );
  await new Promise((resolve) => service.once('listening', resolve));
  const endpoint = `http://127.0.0.1:${(service.address() as AddressInfo).port}`;
  const env = {
    AWS_EC2_METADATA_SERVICE_ENDPOINT: endpoint,
    AWS_SHARED_CREDENTIALS_FILE: place.path('none'),
    AWS_CONFIG_FILE: place.path('none'),
    AWS_ACCESS_KEY_ID: '',
    AWS_EC2_METADATA_DISABLED: '',
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void [vi.unstubAllEnvs(), service.close()]);
  await expect(desk.sync('s3://stock', { s3: { endpoint } })).rejects.toMatchObject(
    failure('PEER_REFUSED', 'There are no keys'),
  );
  expect(requests).toBe(0);
});
