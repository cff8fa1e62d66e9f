import { execFile } from 'node:child_process';
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import disk from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { fileService } from '../../src/files/attach.ts';
import type { Disk } from '../../src/files/folder/pass.ts';
import { syncOnce } from '../../src/files/folder/running.ts';
import { nameKey } from '../../src/files/metadata/rows.ts';
import { restore } from '../../src/index.ts';
import {
  contentsOf,
  type Member,
  meet,
  memberOn,
  noise,
  share,
  team,
  textsIn,
} from '../support/files.ts';
import { failure } from '../support/spaces.ts';

const run = promisify(execFile);
const passOn = async ({ db, folder }: Member, changes: object) =>
  syncOnce(await fileService(db).start(), folder, {}, { ...disk, ...changes } as Disk);

describe('an absent folder is no deletion', () => {
  const texts = { a: 'one', 'dir/b': 'two' };
  async function synced() {
    const {
      place,
      members: [desk, van],
    } = await team('desk', 'van');
    desk.put(texts);
    await share(desk, van);
    return { place, desk, van };
  }

  test('a drive that is unplugged, with or without its mount point', { tags: 'slow' }, async () => {
    const { desk } = await synced();
    renameSync(desk.folder, `${desk.folder}-drive`);
    await expect(desk.pass()).rejects.toMatchObject(failure('INVALID_INPUT', 'has gone'));
    desk.put({ stray: 'written to the bare mount point' });
    await expect(desk.pass({ allowEmpty: true })).rejects.toThrow(
      'is not the directory that was synced',
    );
    rmSync(desk.folder, { recursive: true });
    renameSync(`${desk.folder}-drive`, desk.folder);
    expect((await desk.pass()).sent.deleted).toBe(0);
    expect(await textsIn(desk.files)).toEqual(texts);
  });

  test('an emptied folder is filled again, or believed, only on request', async () => {
    const { desk } = await synced();
    const empty = () =>
      readdirSync(desk.folder).map((name) => rmSync(desk.at(name), { recursive: true }));
    empty();
    await expect(desk.pass()).rejects.toThrow('is empty, and had 2 files');
    await desk.pass({ reset: true });
    expect(contentsOf(desk.folder)).toEqual(texts);
    empty();
    await desk.pass({ allowEmpty: true });
    expect(await textsIn(desk.files)).toEqual({});
  });

  test('a replica restored from a backup fills an empty folder', async () => {
    const { place, desk, van } = await synced();
    await desk.db.backup(place.path('backup'));
    await desk.db.close();
    for (const path of [place.path('desk'), desk.folder]) rmSync(path, { recursive: true });
    const restored = place.keep(
      await restore(place.path('desk'), place.path('backup'), { name: 'desk2' }),
    );
    const again = await memberOn(restored, desk.folder);
    await share(again, van);
    for (const { folder } of [again, van]) expect(contentsOf(folder)).toEqual(texts);
  });

  test('an older copy of the folder undoes nothing', async () => {
    const { desk, van } = await synced();
    await run('cp', ['-a', desk.folder, `${desk.folder}-copy`]);
    van.put({ a: 'newer', c: 'new' });
    await share(desk, van);
    renameSync(desk.folder, `${desk.folder}-old`);
    renameSync(`${desk.folder}-copy`, desk.folder);
    await share(desk, van);
    for (const { folder } of [desk, van])
      expect(contentsOf(folder)).toEqual({ ...texts, a: 'newer', c: 'new' });
  });

  test('a directory that cannot be read', async () => {
    const { desk } = await synced();
    const readdir = (path: string) =>
      path === desk.at('dir')
        ? Promise.reject(Object.assign(new Error(), { code: 'EACCES' }))
        : disk.readdir(path);
    expect((await passOn(desk, { readdir })).skipped).toEqual([
      { path: 'dir', problem: 'cannot be read: permission is denied' },
    ]);
    expect(await textsIn(desk.files)).toEqual(texts);
  });
});

describe('on a disk that ignores case and Unicode form', () => {
  const folded = (name: string) => name.normalize('NFC').toLowerCase();
  const actual = (path: string): string => {
    if (existsSync(path)) return path;
    const parent = actual(dirname(path));
    const names = existsSync(parent) ? readdirSync(parent) : [];
    return join(
      parent,
      names.find((name) => folded(name) === folded(basename(path))) ?? basename(path),
    );
  };
  const pathsOf = { link: [0, 1], rename: [0, 1], symlink: [1] } as Record<string, number[]>;
  const folding = Object.fromEntries(
    [
      'chmod',
      'link',
      'lstat',
      'mkdir',
      'open',
      'readdir',
      'rename',
      'rmdir',
      'symlink',
      'unlink',
      'utimes',
    ].map((name) => [
      name,
      // One at a time, as finding the name and using it are one step on such a disk.
      (...inputs: string[]) => {
        const call = () =>
          (disk as never as Record<string, (...all: unknown[]) => Promise<unknown>>)[name]?.(
            ...inputs.map((input, index) =>
              (pathsOf[name] ?? [0]).includes(index) ? actual(input) : input,
            ),
          );
        const result = last.then(call);
        last = result.catch(() => {});
        return result;
      },
    ]),
  );
  let last: Promise<unknown> = Promise.resolve();

  test('names that it takes for one do not destroy each other', async () => {
    const {
      members: [mac],
    } = await team('mac');
    const texts = {
      Readme: 'upper',
      readme: 'lower',
      'caf\u00e9': 'composed',
      'cafe\u0301': 'decomposed',
      'Dir/a': 'first',
      'dir/a': 'second',
    };
    for (const [path, text] of Object.entries(texts)) await mac.files.write(path, text);
    for (let pass = 0; pass < 2; pass++) {
      const { skipped } = await passOn(mac, folding);
      expect(
        skipped.filter(({ problem }) => problem.includes('differs only in case')),
      ).toHaveLength(4);
    }
    expect(texts).toMatchObject(contentsOf(mac.folder));
    expect(await textsIn(mac.files)).toEqual(texts);

    const [shown = ''] = Object.keys(contentsOf(mac.folder)).filter(
      (path) => folded(path) === 'readme',
    );
    await mac.files.remove(shown === 'readme' ? 'Readme' : 'readme');
    await passOn(mac, folding);
    expect(contentsOf(mac.folder)).toHaveProperty(shown);
  });

  test('a rename that changes only the case arrives', async () => {
    const {
      members: [mac],
    } = await team('mac');
    await mac.files.write('dir/notes', 'text');
    await passOn(mac, folding);
    await mac.files.move('dir', 'DIR');
    await mac.files.move('DIR/notes', 'DIR/Notes');
    await passOn(mac, folding);
    expect(contentsOf(mac.folder)).toEqual({ 'DIR/Notes': 'text' });
  });

  test('a link is not written through by another spelling of its name', async () => {
    const {
      place,
      members: [mac],
    } = await team('mac');
    mkdirSync(place.path('outside'));
    await mac.files.makeLink('door', place.path('outside'));
    await passOn(mac, folding);
    await mac.files.write('DOOR/planted', 'x');
    expect((await passOn(mac, folding)).skipped.map(({ path }) => path)).toContain('DOOR/planted');
    expect(readdirSync(place.path('outside'))).toEqual([]);
  });
});

test('no row from a peer writes outside the folder, or into the replica', async () => {
  const {
    place,
    members: [desk, rogue],
  } = await team('desk', 'rogue');
  mkdirSync(place.path('outside'));
  await rogue.files.write('model', 'planted');
  await rogue.files.makeLink('door', place.path('outside'));
  await share(desk, rogue);
  const version = await rogue.db.local.get(nameKey('model'));
  for (const path of [
    '../outside/a',
    `${place.path('outside')}/b`,
    'x/../../outside/c',
    'door/d',
    'door/e/f',
    '..',
  ])
    await rogue.db.put(nameKey(path), version);
  for (let lap = 0; lap < 2; lap++) await share(desk, rogue);
  expect(readdirSync(place.path('outside'))).toEqual([]);
  expect(contentsOf(desk.folder)).toMatchObject({ 'door/d': 'planted', 'door/e/f': 'planted' });

  await expect(desk.files.syncFolder(place.path('desk/store'))).rejects.toThrow(
    "replica's own directory",
  );
});

test('a replica inside its folder is not shared, and cannot be written to', async () => {
  const {
    place,
    members: [desk],
  } = await team('desk');
  await desk.files.write('desk/identity.json', 'planted');
  writeFileSync(place.path('note'), 'text');
  await desk.files.syncFolder(place.root);
  expect(await textsIn(desk.files)).toEqual({ 'desk/identity.json': 'planted', note: 'text' });
  await place.reopen(desk.db);
});

test('a directory that the user swaps for a link is not written through', async () => {
  const {
    place,
    members: [desk],
  } = await team('desk');
  mkdirSync(place.path('outside'));
  desk.put({ 'dir/a': 'one', other: '' });
  await desk.pass();
  rmSync(desk.at('dir'), { recursive: true });
  symlinkSync(place.path('outside'), desk.at('dir'));
  await desk.files.write('dir/b', 'two');
  for (let pass = 0; pass < 3; pass++) await desk.pass();
  expect(readdirSync(place.path('outside'))).toEqual([]);
  expect(Object.values(contentsOf(desk.folder))).toContain('two');
});

describe('what a user writes during a sync is kept', () => {
  test.each(['open', 'link', 'rename'] as const)(
    'just before its %s, when the file is replaced',
    async (call) => {
      const {
        members: [desk, van],
      } = await team('desk', 'van');
      desk.put({ a: 'start' });
      await share(desk, van);
      await van.files.write('a', 'from the van');
      await meet(desk, van);
      let isDone = false;
      const racing = (...inputs: [never, never]) => {
        if (!isDone && String(inputs).includes('.quorate-partial-')) {
          isDone = true;
          appendFileSync(desk.at('a'), ' and more');
        }
        return disk[call](...inputs);
      };
      await passOn(desk, { [call]: racing });
      expect(isDone).toBe(true);
      await share(desk, van);
      expect(Object.values(contentsOf(van.folder)).sort()).toEqual([
        'from the van',
        'start and more',
      ]);
    },
  );

  test('a new file under a name that is arriving', async () => {
    const {
      members: [desk],
    } = await team('desk');
    await desk.files.write('a', 'theirs');
    await passOn(desk, {
      link: (from: string, to: string) =>
        disk.writeFile(to, 'mine').then(() => disk.link(from, to)),
    });
    await desk.pass();
    expect(Object.values(contentsOf(desk.folder)).sort()).toEqual(['mine', 'theirs']);
  });

  test('a file that grows while it is read makes no torn version', async () => {
    const {
      members: [desk],
    } = await team('desk');
    desk.put({ a: noise(3_000_000) });
    const { skipped } = await desk.pass({ onProgress: () => appendFileSync(desk.at('a'), '!') });
    expect(skipped).toEqual([
      { path: 'a', problem: expect.stringContaining('changed while it was read') },
    ]);
    expect(await desk.files.stat('a')).toBeUndefined();
    await desk.pass();
    expect((await desk.files.stat('a'))?.size).toBe((await disk.stat(desk.at('a'))).size);
  });
});

test('a full disk leaves the old file in place, and nothing beside it', async () => {
  const {
    members: [desk],
  } = await team('desk');
  desk.put({ a: 'old' });
  await desk.pass();
  await desk.files.write('a', noise(200_000));
  const open = async (...inputs: Parameters<typeof disk.open>) =>
    Object.assign(await disk.open(...inputs), { writev: async () => ({ bytesWritten: 10 }) });
  await expect(passOn(desk, { open })).rejects.toThrow('is full');
  expect(contentsOf(desk.folder)).toEqual({ a: 'old' });
});
