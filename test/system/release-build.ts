// The last release, built from git, for the tests that run it beside the current code.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

const releaseCommit = '733e98c';

/** Returns the root of the build, which lasts until the test file ends. $QUORATE_RELEASE names one to use instead. */
export function buildRelease(): string {
  if (process.env.QUORATE_RELEASE) return process.env.QUORATE_RELEASE;
  const repository = join(import.meta.dirname, '../..');
  const root = mkdtempSync(join(tmpdir(), 'quorate-release-'));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  execFileSync('git', ['archive', '-o', join(root, 'source.tar'), releaseCommit], {
    cwd: repository,
  });
  execFileSync('tar', ['-xf', 'source.tar'], { cwd: root });
  symlinkSync(join(repository, 'node_modules'), join(root, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: root });
  return root;
}
