import {
  chmodSync,
  lstatSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
} from 'node:fs';
import { expect, test } from 'vitest';
import type { FolderProgress } from '../../src/files/index.ts';
import { contentsOf, digestOf, meet, noise, share, team, textsIn } from '../support/files.ts';
import { eventually } from '../support/http.ts';
import { collect } from '../support/spaces.ts';

const none = { added: 0, changed: 0, renamed: 0, deleted: 0 };

test('directories, links, the executable bit and times arrive, and so do renames and deletions', async () => {
  const {
    members: [desk, van],
  } = await team('desk', 'van');
  desk.put({ 'src/run.sh': 'echo', 'src/empty': '', large: noise(500_000), old: 'gone soon' });
  mkdirSync(desk.at('nothing/here'), { recursive: true });
  symlinkSync('/etc', desk.at('link'));
  chmodSync(desk.at('src/run.sh'), 0o755);
  utimesSync(desk.at('large'), 1e9, 1_000_000_000.125);
  await share(desk, van);
  expect(contentsOf(van.folder)).toEqual({
    'src/run.sh': 'echo',
    'src/empty': '',
    large: digestOf(noise(500_000)),
    old: 'gone soon',
    'nothing/here': '/',
    link: '-> /etc',
  });
  expect(lstatSync(van.at('src/run.sh')).mode & 0o100).toBe(0o100);
  expect(Math.floor(lstatSync(van.at('large')).mtimeMs)).toBe(1_000_000_000_125);

  renameSync(van.at('large'), van.at('nothing/moved'));
  rmSync(van.at('old'));
  rmSync(van.at('link'));
  van.put({ 'link/now': 'a directory' });
  chmodSync(van.at('src/run.sh'), 0o644);
  const [received] = await share(desk, van);
  expect(received?.received).toEqual({ added: 1, changed: 2, renamed: 1, deleted: 1 });
  expect(contentsOf(desk.folder)).toEqual(contentsOf(van.folder));
  expect(lstatSync(desk.at('src/run.sh')).mode & 0o111).toBe(0);
  for (const result of await share(desk, van))
    expect(result).toMatchObject({ sent: none, received: none, tentative: 0, skipped: [] });
});

test('what the ignore file names is neither sent, nor written, nor deleted', async () => {
  const {
    members: [desk, van],
  } = await team('desk', 'van');
  desk.put({ 'a.log': 'shared at first', keep: 'x' });
  await share(desk, van);
  desk.put({
    '.quorateignore': '*.log\nbuild/\n!wanted.log\n',
    'build/out': 'x',
    'b.log': 'x',
    'wanted.log': 'x',
  });
  rmSync(desk.at('a.log'));
  await van.files.write('c.log', 'from the van');
  await share(desk, van);
  expect(Object.keys(await textsIn(van.files))).toEqual([
    '.quorateignore',
    'a.log',
    'c.log',
    'keep',
    'wanted.log',
  ]);
  expect(Object.keys(contentsOf(desk.folder)).sort()).toEqual([
    '.quorateignore',
    'b.log',
    'build/out',
    'keep',
    'wanted.log',
  ]);
});

test('edits made apart end as the same two files in both folders; an edit beats a deletion', async () => {
  const {
    members: [desk, van],
  } = await team('desk', 'van');
  desk.put({ 'list.txt': 'start', 'dir/kept': 'start', 'dir/other': 'start' });
  await share(desk, van);
  desk.put({ 'list.txt': 'by desk' });
  rmSync(desk.at('dir'), { recursive: true });
  van.put({ 'list.txt': 'by van', 'dir/kept': 'edited' });
  const [result] = await share(desk, van);
  expect(result?.conflicts).toHaveLength(1);
  expect(Object.values(contentsOf(desk.folder)).sort()).toEqual(['by desk', 'by van', 'edited']);
  expect(contentsOf(van.folder)).toEqual(contentsOf(desk.folder));
});

test('an edit that the folder has not yet sent is not written over by one that arrives', {
  tags: 'slow',
}, async () => {
  const {
    members: [desk, van],
  } = await team('desk', 'van');
  desk.put({ a: 'start' });
  await share(desk, van);
  await desk.files.write('a', 'final first');
  await meet(desk, van);
  van.put({ a: 'on an old version' });
  await share(desk, van);
  expect(contentsOf(van.folder).a).toBe('final first');
  expect(Object.values(contentsOf(desk.folder)).sort()).toEqual([
    'final first',
    'on an old version',
  ]);
});

test("a cache's folder gets only what is pinned, and that deletes nothing", {
  tags: 'slow',
}, async () => {
  const {
    members: [desk, phone],
  } = await team('desk', 'phone');
  await phone.files.storage.setLimit(1e6);
  await phone.files.storage.pin('trip');
  desk.put({ 'trip/map': 'north', 'archive/old': 'dusty' });
  await share(desk, phone);
  await share(desk, phone);
  expect(contentsOf(phone.folder)).toEqual({ 'trip/map': 'north', archive: '/' });
  rmSync(phone.at('archive'), { recursive: true });
  await share(desk, phone);
  expect(contentsOf(desk.folder)).toEqual({ 'trip/map': 'north', 'archive/old': 'dusty' });
});

test('a watch follows both sides, through a directory that is swapped and a drive that is pulled', {
  tags: 'slow',
}, async () => {
  const {
    members: [desk],
  } = await team('desk');
  const stop = new AbortController();
  const progress: FolderProgress[] = [];
  desk.put({ 'dir/deep/a': 'one', b: 'two' });
  const watching = collect(
    desk.files.watchFolder(desk.folder, {
      signal: stop.signal,
      onProgress: (one) => progress.push(one),
    }),
  );
  const shows = (texts: object) =>
    eventually(async () => expect(await textsIn(desk.files)).toEqual(texts));
  await shows({ 'dir/deep/a': 'one', b: 'two' });
  expect(progress).toContainEqual({ stage: 'reading', doneBytes: 6, totalBytes: 6 });
  await desk.files.write('b', 'from the space');
  await eventually(() => expect(contentsOf(desk.folder).b).toBe('from the space'));
  renameSync(desk.at('dir'), `${desk.folder}-aside`);
  desk.put({ 'dir/deep/a': 'swapped' });
  await shows({ 'dir/deep/a': 'swapped', b: 'from the space' });
  desk.put({ 'dir/deep/a': 'still watched' });
  await shows({ 'dir/deep/a': 'still watched', b: 'from the space' });

  renameSync(desk.folder, `${desk.folder}-away`);
  await desk.files.write('c', 'meanwhile');
  await new Promise((resume) => setTimeout(resume, 500));
  renameSync(`${desk.folder}-away`, desk.folder);
  await eventually(() =>
    expect(Object.keys(contentsOf(desk.folder)).sort()).toEqual(['b', 'c', 'dir/deep/a']),
  );
  stop.abort();
  expect((await watching).map(({ sent }) => sent.deleted).filter(Boolean)).toEqual([]);
});

test('what is renamed back, or taken out of the trash, is there again', {
  tags: 'slow',
}, async () => {
  const {
    members: [desk, van],
  } = await team('desk', 'van');
  const texts = { 'dir/a': 'one', b: 'two', c: 'three' };
  desk.put(texts);
  const moves = [
    [desk.at('dir'), desk.at('other')],
    [desk.at('b'), `${desk.folder}-trash`],
  ] as const;
  await share(desk, van);
  for (const [from, to] of moves) renameSync(from, to);
  await share(desk, van);
  for (const [from, to] of moves) renameSync(to, from);
  await share(desk, van);
  for (const { folder } of [desk, van]) expect(contentsOf(folder)).toEqual(texts);
});

test('a directory outlasts its last file, and gives way to a file among many changes', {
  tags: 'slow',
}, async () => {
  const {
    members: [desk],
  } = await team('desk');
  for (const path of ['a/inner', 'kept/inner']) await desk.files.write(path, 'x');
  await desk.pass();
  rmSync(desk.at('kept/inner'));
  rmSync(desk.at('a'), { recursive: true });
  desk.put({
    a: 'a file',
    ...Object.fromEntries(Array.from({ length: 1_100 }, (_, index) => [`many/${index}`, ''])),
  });
  expect((await desk.pass()).conflicts).toEqual([]);
  expect(contentsOf(desk.folder)).toMatchObject({ a: 'a file', kept: '/' });
});

test('an ignore file is read in UTF-16 too, and one that cannot be read stops the sync', async () => {
  const {
    members: [desk],
  } = await team('desk');
  desk.put({ patterns: '*.env', 'a.env': 'secret' });
  symlinkSync('patterns', desk.at('.quorateignore'));
  await expect(desk.pass()).rejects.toThrow('Nothing was synced');
  rmSync(desk.at('.quorateignore'));
  desk.put({ '.quorateignore': Buffer.from('caf\xe9', 'latin1') });
  await expect(desk.pass()).rejects.toThrow('not text in UTF-8');
  desk.put({ '.quorateignore': Buffer.from('\ufeffother\r*.env\r', 'utf16le') });
  await desk.pass();
  expect(Object.keys(await textsIn(desk.files))).toEqual(['.quorateignore', 'patterns']);
  await expect(desk.files.syncFolder(desk.at('sub'))).rejects.toThrow('lie one in the other');
});
