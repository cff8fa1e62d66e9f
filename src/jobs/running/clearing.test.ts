import { chmodSync, existsSync, mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { clear } from './clearing.ts';

test('what a job has made read-only is cleared away', async () => {
  // No permission stops root.
  if (process.geteuid?.() === 0) {
    process.seteuid?.(65_534);
    onTestFinished(() => process.seteuid?.(0));
  }
  const home = mkdtempSync(join(tmpdir(), 'quorate-clearing-'));
  mkdirSync(join(home, 'a/b'), { recursive: true });
  writeFileSync(join(home, 'a/b/c'), '');
  chmodSync(join(home, 'a/b'), 0o500);
  chmodSync(join(home, 'a'), 0);
  await clear(home);
  expect(existsSync(home)).toBe(false);
});
