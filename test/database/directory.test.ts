import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { create, join, open } from '../../src/index.ts';
import { workspace } from '../support/spaces.ts';

const modeOf = (path: string) => statSync(path).mode & 0o777;

test('the directory and the key file are private to their owner, and the key is made so again', async () => {
  const here = workspace();
  mkdirSync(here.path('a'), { mode: 0o755 });
  const a = await here.create('a');
  await here.join('b', a);
  for (const name of ['a', 'b'])
    expect([modeOf(here.path(name)), modeOf(here.path(`${name}/identity.json`))]).toEqual([
      0o700, 0o600,
    ]);
  chmodSync(here.path('a/identity.json'), 0o644);
  await here.reopen(a);
  expect(modeOf(here.path('a/identity.json'))).toBe(0o600);
});

test('create takes only a new or empty directory, and touches no other', async () => {
  const here = workspace();
  await (await here.create('a')).put('k', 1);
  mkdirSync(here.path('notes'));
  writeFileSync(here.path('notes/todo.txt'), 'keep');
  await expect(here.create('a')).rejects.toThrow('already holds a replica');
  await expect(here.create('notes')).rejects.toThrow('not an empty directory');
  await expect(create(here.path('notes/todo.txt'), { name: 'x' })).rejects.toMatchObject({
    code: 'DIRECTORY_IN_USE',
  });
  await expect(create(here.path('new'), { name: 'a,b' })).rejects.toMatchObject({
    code: 'INVALID_INPUT',
  });
  await expect(open(here.path('new'))).rejects.toMatchObject({ code: 'NO_REPLICA' });
  expect([readdirSync(here.root).sort(), readdirSync(here.path('notes'))]).toEqual([
    ['a', 'notes'],
    ['todo.txt'],
  ]);
});

test('a second open fails, under any name, and does not cost the first its lock', {
  tags: 'slow',
}, async () => {
  const here = workspace();
  await here.create('a');
  symlinkSync(here.path('a'), here.path('alias'));
  for (const name of ['a', 'alias'])
    await expect(here.open(name)).rejects.toMatchObject({ code: 'LOCKED' });
  // Closing this file, as a backup would, is enough to lose LevelDB's own lock.
  readFileSync(here.path('a/store/LOCK'));
  const script = `import('./dist/index.js').then((q) => q.open(process.argv[1])).catch((e) => console.log(e.code))`;
  expect(
    spawnSync(process.execPath, ['-e', script, here.path('a')], { encoding: 'utf8' }).stdout,
  ).toBe('LOCKED\n');
});

test('of two joins that race for one directory, the loser does not harm the winner', {
  tags: 'slow',
}, async () => {
  const here = workspace();
  const desk = await here.create('desk');
  const { address } = await desk.listen({ port: 0 });
  for (let headStartMs = 0; headStartMs < 12; headStartMs++) {
    const name = `van-${headStartMs}`;
    const token = await desk.invite({ weight: 0 });
    const attempt = () =>
      join(here.path(name), token, address, { name }).catch((error) => error.code);
    const results = await Promise.all([attempt(), setTimeout(headStartMs).then(attempt)]);
    expect(results).toContain('DIRECTORY_IN_USE');
    const van = results.find((result) => result !== 'DIRECTORY_IN_USE');
    await van.put('k', headStartMs);
    expect(await (await here.reopen(van)).get('k')).toBe(headStartMs);
  }
});

test('a key file without a store is said to be unfinished', async () => {
  const here = workspace();
  await (await here.create('a')).close();
  rmSync(here.path('a/store'), { recursive: true });
  await expect(here.open('a')).rejects.toThrow('never finished, or has lost its store');
});

test('a key file that is damaged, newer or another replica’s is refused by name', async () => {
  const here = workspace();
  for (const name of ['a', 'b']) await (await here.create(name)).close();
  const path = here.path('a/identity.json');
  writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), format: 2 }));
  await expect(here.open('a')).rejects.toMatchObject({ code: 'NEWER_VERSION' });
  writeFileSync(path, '{"form');
  await expect(here.open('a')).rejects.toThrow('is damaged');
  copyFileSync(here.path('b/identity.json'), path);
  await expect(here.open('a')).rejects.toThrow('belongs to another replica');
});

test('close finishes the writes under way, and refuses what comes after', async () => {
  const here = workspace();
  const db = await here.create('a');
  const writes = Array.from({ length: 50 }, (_, i) => db.put(`k${i}`, i));
  await db.close();
  await Promise.all(writes);
  for (const call of [db.put('k', 1), db.get('k'), db.status(), db.listen({ port: 0 })]) {
    await expect(call).rejects.toMatchObject({ code: 'CLOSED' });
  }
  expect((await (await here.open('a')).status()).keys).toBe(50);
});
