import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryDirectory } from '../../support/cli.ts';
import { cloneWorkingTree, root, run } from '../shell.ts';

test('npm start alone installs, builds and runs, from any directory and in production', async () => {
  const [clone, elsewhere] = [temporaryDirectory(), temporaryDirectory()];
  await cloneWorkingTree(clone);
  copyFileSync(join(root, 'examples/demo/stops.csv'), join(elsewhere, 'mine.csv'));
  const output = await run(
    elsewhere,
    ['npm', '--prefix', clone, 'start', '--', 'mine.csv', 'name'],
    {
      NODE_ENV: 'production',
    },
  );
  expect(output).toContain('row/Far Light {"code":"260"');
  expect(output).toContain('All 7 checks passed.');
  expect(await run(clone, ['git', 'status', '--porcelain'])).toBe('');
});

test('the lockfile names no registry, so it installs from any', () => {
  const { packages } = JSON.parse(readFileSync(join(root, 'package-lock.json'), 'utf8'));
  expect(packages['node_modules/classic-level'].integrity).toMatch(/^sha512-/);
  expect(Object.keys(packages).filter((name) => 'resolved' in packages[name])).toEqual([]);
});
