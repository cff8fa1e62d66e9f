// `quorate mount`, through the kernel's FUSE.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { CliReplica, eventually, Run, temporaryDirectory, voters } from '../../support/cli.ts';
import { noise } from '../../support/files.ts';
import { root, run } from '../shell.ts';

/** Many containers have none. */
const hasFuse = existsSync('/dev/fuse');
const addOn = temporaryDirectory();

beforeAll(async () => {
  if (!hasFuse) return;
  cpSync(join(import.meta.dirname, 'fuse'), addOn, { recursive: true });
  // The headers that came with this Node, so that none are downloaded.
  const env = { CC: 'cc', CXX: 'c++', npm_config_nodedir: join(process.execPath, '../..') };
  await run(addOn, ['npm', 'ci', '--ignore-scripts'], env);
  await run(addOn, ['npm', 'rebuild', '--ignore-scripts=false'], env);
}, 300_000);

async function mounted(replica: CliReplica, ...flags: string[]) {
  const path = temporaryDirectory();
  const mount = new Run(['-C', replica.directory, 'mount', path, ...flags], {
    env: { NODE_PATH: join(addOn, 'node_modules') },
  });
  await mount.printed('stdout', 'Mounted');
  return { path, mount };
}

test.runIf(hasFuse)(
  'git clones into a mount, and finds it sound there and after a sync',
  async () => {
    const origin = temporaryDirectory();
    cpSync(join(root, 'docs'), origin, { recursive: true });
    mkdirSync(join(origin, 'bin'));
    writeFileSync(join(origin, 'bin/run'), noise(2_000_000), { mode: 0o755 });
    symlinkSync('bin/run', join(origin, 'link'));
    const git = (cwd: string, ...words: string[]) =>
      run(cwd, [
        'git',
        '-c',
        'user.name=Test',
        '-c',
        'user.email=test@example.invalid',
        '-c',
        'commit.gpgsign=false',
        ...words,
      ]);
    for (const words of [['init'], ['add', '.'], ['commit', '-m', 'First']])
      await git(origin, ...words);

    const { desk, van } = await voters('desk', 'van');
    const { address } = await desk.serve();
    const { path, mount } = await mounted(desk);
    try {
      await git(path, 'clone', `file://${origin}`, 'clone');
      const clone = join(path, 'clone');
      await run(clone, ['sh', '-c', 'echo more >> limits.md']);
      for (const words of [['commit', '-am', 'Second'], ['gc'], ['fsck', '--full', '--strict']])
        await git(clone, ...words);
      expect(await git(clone, 'status', '--porcelain')).toBe('');
    } finally {
      await mount.stop();
    }
    expect([mount.code, readdirSync(path)]).toEqual([0, []]);
    await van.ok('sync', address);
    const folder = temporaryDirectory();
    await van.ok('folder', 'sync', folder);
    await git(join(folder, 'clone'), 'fsck', '--full', '--strict');
    expect(await git(join(folder, 'clone'), 'status', '--porcelain')).toBe('');
  },
);

test.runIf(hasFuse)(
  'with --fresh, an open on one member sees what was closed on another',
  async () => {
    const { desk, van } = await voters('desk', 'van');
    await van.serve('--peer', (await desk.serve()).address);
    const mounts = [await mounted(desk, '--fresh'), await mounted(van, '--fresh')];
    try {
      for (let turn = 0; turn < 10; turn++) {
        const [writer, reader] = (turn % 2 ? mounts : mounts.toReversed()).map(
          ({ path }) => path,
        ) as [string, string];
        const text = 'turn '.repeat(turn + 1);
        for (const name of ['same', `new-${turn}`]) {
          writeFileSync(join(writer, name), text);
          expect(readFileSync(join(reader, name), 'utf8')).toBe(text);
        }
      }
      await eventually(async () =>
        expect((await desk.ok('file', 'status', '--pending')).json).toEqual([]),
      );
    } finally {
      await Promise.all(mounts.map(({ mount }) => mount.stop()));
    }
  },
);

test.runIf(hasFuse)(
  'a reader keeps to its version, and a name that is not UTF-8 is refused',
  async () => {
    const desk = await CliReplica.init();
    await desk.pipe('a'.repeat(400_000), 'file', 'put', 'x', '-');
    const { path, mount } = await mounted(desk);
    const reader = await open(join(path, 'x'));
    try {
      await desk.pipe('b'.repeat(300_000), 'file', 'put', 'x', '-');
      expect(readFileSync(join(path, 'x'), 'utf8')).toBe('b'.repeat(300_000));
      const { buffer, bytesRead } = await reader.read(Buffer.alloc(500_000));
      expect(buffer.toString('latin1', 0, bytesRead) === 'a'.repeat(400_000)).toBe(true);
      expect(() => writeFileSync(Buffer.from(`${path}/caf\xe9`, 'latin1'), '')).toThrow('EILSEQ');
    } finally {
      await reader.close();
      await mount.stop();
    }
  },
);
