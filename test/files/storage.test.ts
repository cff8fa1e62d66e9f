import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { deferred } from '../../src/base/waiting.ts';
import { fileService } from '../../src/files/attach.ts';
import { openFiles } from '../../src/files/index.ts';
import { changePassphrase, open } from '../../src/index.ts';
import { startS3, wordsFoundIn } from '../support/carriers.ts';
import {
  bytesAt,
  digestOf,
  type Member,
  meet,
  memberOn,
  noise,
  team,
  textAt,
} from '../support/files.ts';
import { eventually } from '../support/http.ts';
import { failure, serving, sync, workspace } from '../support/spaces.ts';

const used = async ({ files }: Member) => (await files.storage.info()).usedBytes;
const heldAt = async ({ files }: Member) =>
  (await files.status())
    .filter(({ kind, here }) => kind === 'file' && here)
    .map(({ path }) => path);
const holds = async ({ files }: Pick<Member, 'files'>, path: string, bytes: Uint8Array) =>
  expect(digestOf(await bytesAt(files, path))).toBe(digestOf(bytes));

/** `member` stays connected to the others meanwhile. */
async function connected(
  member: Member,
  others: Member[],
  use: () => Promise<void>,
): Promise<void> {
  const [first, ...rest] = others;
  if (first === undefined) return eventually(use);
  await serving(first.db, async (address) => {
    const stop = new AbortController();
    member.db.connect(address, { signal: stop.signal });
    await connected(member, rest, use).finally(() => stop.abort());
  });
}

test('a cache keeps what is pinned, fetches the rest on demand, and says whom to ask', {
  tags: 'slow',
}, async () => {
  const { members } = await team('desk', 'van', 'phone');
  const [desk, van, phone] = members;
  await phone.files.storage.setLimit(700_000);
  await phone.files.storage.pin('trip');
  for (const path of ['trip/map', 'a', 'b', 'c'])
    await desk.files.write(path, noise(300_000, path));
  await meet(desk, van);
  await meet(...members);
  expect(await heldAt(phone)).toEqual(['trip/map']);
  await expect(bytesAt(phone.files, 'a')).rejects.toMatchObject(
    failure('PEER_UNREACHABLE', 'Sync with'),
  );
  await sync(phone.db, desk.db);
  await holds(phone, 'a', noise(300_000, 'a'));
  await connected(phone, [van], async () => {
    for (const path of ['b', 'c']) await holds(phone, path, noise(300_000, path));
  });
  expect(await used(phone)).toBeLessThanOrEqual(700_000);
  expect(await heldAt(phone)).toEqual(['c', 'trip/map']);
});

test('a cache never evicts the last copy, even when all are caches', async () => {
  const {
    members: [one, other],
  } = await team('one', 'other');
  await one.files.write('a', noise(200_000));
  await one.files.storage.setLimit(0);
  expect(await heldAt(one)).toEqual(['a']);
  await meet(one, other);
  await other.files.storage.setLimit(0);
  for (let lap = 0; lap < 2; lap++) await meet(one, other);
  const sizes = [await used(one), await used(other)];
  expect(sizes.map((bytes) => bytes >= 200_000).sort()).toEqual([false, true]);
  await holds((sizes[0] as number) > 0 ? one : other, 'a', noise(200_000));
});

test('a cache keeps a file while its claim is pending, as another may come to rely on that', async () => {
  const place = workspace();
  const desk = await memberOn(await place.create('desk'), place.path('desk-folder'));
  const phone = await memberOn(
    await place.join('phone', desk.db, { weight: 0 }),
    place.path('phone-folder'),
  );
  await desk.files.configure({ copies: 1 });
  await phone.files.storage.setLimit(1_000_000);
  await desk.files.write('a', noise(200_000));
  await meet(desk, phone);
  await connected(phone, [desk], () => holds(phone, 'a', noise(200_000)));
  await desk.files.storage.setLimit(1_000_000);
  await meet(desk, phone);

  // The phone claims the file. Only the desk learns that the claim is final, and drops its copy.
  await phone.files.storage.setLimit(null);
  await desk.db.readBundle((await phone.db.writeBundle(place.path('bundle'))).file);
  await desk.files.storage.setLimit(0);
  await eventually(async () => expect(await heldAt(desk)).toEqual([]));

  await phone.files.storage.setLimit(0);
  await meet(desk, phone);
  await holds(phone, 'a', noise(200_000));
});

test('coded 2 of 3, caches keep half a file each, and any two give it', {
  tags: 'slow',
}, async () => {
  const { members } = await team('one', 'two', 'three');
  const bytes = noise(1_200_001);
  await members[0].files.configure({ coding: { needed: 2, count: 3 } });
  await members[0].files.write('film', bytes);
  await meet(...members);
  const shrink = async () => {
    for (const { files } of members) await files.storage.setLimit(0);
    await eventually(async () => {
      await meet(...members);
      for (const member of members) expect(Math.round((await used(member)) / 100_000)).toBe(6);
    });
  };
  for (const [index, reader] of members.entries()) {
    await shrink();
    await connected(reader, [members[(index + 1) % 3] as Member], () =>
      holds(reader, 'film', bytes),
    );
  }
});

test('collection frees what retention lets go, and spares an upload in flight', async () => {
  const {
    members: [desk],
  } = await team('desk');
  const { files } = desk;
  const old = noise(2_000_000, 'old');
  await files.write('a', old);
  await files.write('a', 'small');
  await files.whenCommitted();
  expect(await files.storage.collect()).toEqual({ versions: 0, freedBytes: 0 });
  await files.configure({ keepDays: 0 });

  // Its first half is chunks that only the dead version has, and its second is chunks that nothing names yet.
  const [paused, resumed] = [deferred(), deferred()];
  const fresh = noise(2_000_000, 'fresh');
  const writing = files.write(
    'b',
    (async function* () {
      yield old.subarray(0, 1_000_000);
      yield fresh;
      paused.resolve();
      await resumed.promise;
      yield Buffer.from('end');
    })(),
  );
  await paused.promise;
  expect((await files.storage.collect()).versions).toBe(1);
  await files.storage.collect();
  resumed.resolve();
  await writing;
  await holds(desk, 'b', Buffer.concat([old.subarray(0, 1_000_000), fresh, Buffer.from('end')]));
  expect(await used(desk)).toBeLessThan(3_010_000);
  expect(await files.log('a')).toHaveLength(1);
});

test('a transfer that is cut off goes on from where it was', { tags: 'slow' }, async () => {
  const {
    place,
    members: [desk, van],
  } = await team('desk', 'van');
  const bytes = noise(24_000_000);
  await desk.files.write('large', bytes);
  const { chunks } = (await fileService(desk.db).start()).parts.contentStore;
  const [get, stop] = [chunks.get.bind(chunks), new AbortController()];
  let servedBytes = 0;
  vi.spyOn(chunks, 'get').mockImplementation(async (hash) => {
    const chunk = await get(hash);
    servedBytes += chunk?.length ?? 0;
    if (servedBytes > 18_000_000) stop.abort();
    return chunk;
  });
  await expect(
    serving(desk.db, (address) => van.db.sync(address, { signal: stop.signal })),
  ).rejects.toMatchObject({ code: 'ABORTED' });
  const again = await memberOn(await place.reopen(van.db), van.folder);
  servedBytes = 0;
  await meet(again, desk);
  await holds(again, 'large', bytes);
  expect(servedBytes).toBeLessThan(13_000_000);
});

test.each(['a damaged pack', 'a lost pack', 'a lost index'])(
  '%s is never served, and is mended',
  async (mishap) => {
    const {
      place,
      members: [desk, van],
    } = await team('desk', 'van');
    const bytes = noise(400_000);
    await desk.files.write('a', bytes);
    await meet(desk, van);
    await van.db.close();
    const stored = place.path('van/apps/files');
    const pack = join(stored, 'packs', readdirSync(join(stored, 'packs'))[0] as string);
    if (mishap === 'a damaged pack')
      writeFileSync(pack, readFileSync(pack).fill(0, 200_000, 200_010));
    else rmSync(mishap === 'a lost pack' ? pack : join(stored, 'index'), { recursive: true });
    const again = await memberOn(await place.open('van'), van.folder);
    if (mishap === 'a damaged pack')
      expect(await again.files.storage.verify()).toMatchObject({ damaged: 1, paths: ['a'] });
    if (mishap === 'a lost index') await holds(again, 'a', bytes);
    else
      await expect(bytesAt(again.files, 'a')).rejects.toMatchObject({ code: 'PEER_UNREACHABLE' });
    await meet(again, desk);
    await holds(again, 'a', bytes);
    expect(await again.files.storage.verify()).toMatchObject({ contents: 1, damaged: 0 });
  },
);

test('chunks live sealed in a bucket, and come back from it', { tags: 'slow' }, async () => {
  const {
    place,
    members: [desk],
  } = await team('desk');
  const { endpoint, credentials } = await startS3(place.path('s3'));
  vi.stubEnv('AWS_ACCESS_KEY_ID', credentials.accessKeyId);
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', credentials.secretAccessKey);
  onTestFinished(() => void vi.unstubAllEnvs());
  await desk.files.write('before', 'a secret text');
  await desk.files.storage.setBucket(`s3://stock/team?endpoint=${endpoint}&region=us-east-1`);
  await desk.files.write('after', noise(700_000));
  const again = await memberOn(await place.reopen(desk.db), desk.folder);
  expect(readdirSync(place.path('desk/apps/files/packs'))).toEqual([]);
  expect(wordsFoundIn(place.path('s3'), ['a secret text'])).toEqual([]);
  await holds(again, 'after', noise(700_000));
  await again.files.storage.setBucket(null);
  rmSync(place.path('s3/stock'), { recursive: true });
  expect(await textAt(again.files, 'before')).toBe('a secret text');
  await holds(again, 'after', noise(700_000));
});

test("a passphrase covers the files' chunks and names", { tags: 'slow' }, async () => {
  const {
    place,
    members: [desk],
  } = await team('desk');
  desk.put({ 'secret-name': 'a secret text' });
  await desk.pass();
  await desk.db.close();
  const secrets = ['secret-name', 'a secret text'];
  expect(wordsFoundIn(place.path('desk'), secrets)).toEqual(secrets);
  const passphrase = 'correct horse battery';
  await changePassphrase(place.path('desk'), { newPassphrase: passphrase });
  const files = await openFiles(place.keep(await open(place.path('desk'), { passphrase })));
  expect(wordsFoundIn(place.path('desk'), secrets)).toEqual([]);
  expect(await textAt(files, 'secret-name')).toBe('a secret text');
});
