// A real full disk. It needs Linux, and root or user namespaces; without them it fails.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { create, type Database, join, open, restore } from '../../../src/index.ts';
import { dataOf, failure, serving, settle, sync, workspace } from '../../support/spaces.ts';

// Recovering needs as much room again as the logs take, and they can take all that was spare.
const diskBytes = 24 << 20;
const noRoom = failure('STORAGE', 'Make room');

/** A tmpfs in a mount namespace of its own, which goes when the process that holds it does. */
async function smallDisk() {
  const here = workspace();
  const point = here.path('disk');
  mkdirSync(point);
  const script = `mount -t tmpfs -o size=${diskBytes} tmpfs "$0" && echo mounted && exec cat`;
  const holder = spawn('unshare', ['-rm', 'sh', '-c', script, point]);
  const [first] = await Promise.race([once(holder.stdout, 'data'), once(holder, 'exit')]);
  if (!Buffer.isBuffer(first))
    throw new Error(`Cannot mount a tmpfs: ${await text(holder.stderr)}`);
  onTestFinished(() => void holder.stdin.end());
  const root = `/proc/${holder.pid}/root${point}`;
  return {
    here,
    root,
    fill(spareBytes = 0) {
      writeFileSync(`${root}/spare`, Buffer.alloc(spareBytes));
      expect(() => appendFileSync(`${root}/filler`, Buffer.alloc(diskBytes + 1))).toThrow('ENOSPC');
      rmSync(`${root}/spare`);
    },
    makeRoom: () => rmSync(`${root}/filler`),
  };
}

/** Returns what was acknowledged. */
async function writeUntilFull(db: Database) {
  const acknowledged: Record<string, string> = {};
  const writing = async () => {
    for (let index = 0; index < 1_000; index++) {
      const value = randomBytes(10_000).toString('hex');
      await db.put(`k${index}`, value);
      acknowledged[`k${index}`] = value;
    }
  };
  await expect(writing()).rejects.toMatchObject(noRoom);
  return acknowledged;
}

// With more than 4 MiB to spare, it is LevelDB's background work that finds the disk full.
test.each([0, 300_000, 6_000_000])(
  'with %i bytes to spare: an error, no loss, reads, then writes again',
  async (spareBytes) => {
    const { here, root, fill, makeRoom } = await smallDisk();
    const db = here.keep(await create(`${root}/a`, { name: 'a' }));
    fill(spareBytes);
    const acknowledged = await writeUntilFull(db);
    await expect(db.put('refused', 1)).rejects.toMatchObject(noRoom);
    expect(await dataOf(db)).toEqual(acknowledged);
    expect((await db.status()).stopped).toMatchObject(noRoom);
    expect((await db.backup(here.path('backup'))).keys).toBe(Object.keys(acknowledged).length);

    makeRoom();
    await db.put('after', 1);
    expect((await db.status()).stopped).toBeUndefined();
    await db.close();
    const again = here.keep(await open(`${root}/a`));
    expect(await dataOf(again)).toMatchObject({ ...acknowledged, after: 1 });
    expect([await again.get('refused'), (await again.verify()).problems]).toEqual([undefined, []]);
  },
);

test('a replica that is opened on a full disk serves reads, and takes writes once there is room', async () => {
  const { here, root, fill, makeRoom } = await smallDisk();
  const first = here.keep(await create(`${root}/a`, { name: 'a' }));
  fill(300_000);
  const acknowledged = await writeUntilFull(first);
  await first.close();
  await (await open(`${root}/a`)).close();

  const db = here.keep(await open(`${root}/a`));
  expect(await dataOf(db)).toEqual(acknowledged);
  expect([await db.status(), await db.verify()]).toMatchObject([{ name: 'a' }, { ok: true }]);
  await expect(db.put('refused', 1)).rejects.toMatchObject(noRoom);
  makeRoom();
  await db.put('after', 1);
  await db.close();
  expect(await dataOf(here.keep(await open(`${root}/a`)))).toEqual({ ...acknowledged, after: 1 });
});

test('a sync onto a full disk fails at both ends, and the next one carries on', async () => {
  const { here, root, fill, makeRoom } = await smallDisk();
  const a = await here.create('a');
  const token = await a.invite();
  const b = here.keep(
    await serving(a, (address) => join(`${root}/b`, token, address, { name: 'b' })),
  );
  const receipt = await a.put('k', randomBytes(100_000));
  fill();
  await expect(sync(b, a)).rejects.toMatchObject(noRoom);
  await expect(sync(a, b)).rejects.toMatchObject(failure('PEER_UNREACHABLE', 'Make room'));
  expect(receipt.status).toBe('tentative');
  makeRoom();
  await settle(a, b);
  expect([receipt.status, await dataOf(b)]).toEqual(['committed', await dataOf(a)]);
});

test('a backup, a restore or a new replica that does not fit leaves nothing behind', async () => {
  const { here, root, fill } = await smallDisk();
  const a = await here.create('a');
  await a.put('k', randomBytes(500_000));
  const { file } = await a.backup(here.path('backup'));
  fill(100_000);
  const noSpace = { code: 'STORAGE', message: expect.stringMatching(/no space left/i) };
  await expect(a.backup(`${root}/backup`)).rejects.toMatchObject(noSpace);
  await expect(restore(`${root}/r`, file, { name: 'r' })).rejects.toMatchObject(noSpace);
  fill();
  await expect(create(`${root}/c`, { name: 'c' })).rejects.toMatchObject(noSpace);
  expect(readdirSync(root)).toEqual(['filler']);
});
