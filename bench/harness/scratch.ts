// The one temporary folder that holds every system's data, so that all of them use the same disk.
import { mkdtempSync, readdirSync, rmSync, type Stats, statfsSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { UsageError } from './failure.ts';

const tmpfsMagic = 0x01021994;
let root: string | undefined;
let made = 0;

export function demandRealDisk(): void {
  if (statfsSync(tmpdir()).type !== tmpfsMagic) return;
  throw new UsageError(
    `${tmpdir()} is held in memory, where a flush costs nothing. Set TMPDIR to a folder on a disk.`,
  );
}

/** A path that is not in use. Nothing is made there. */
export function scratchPath(label: string): string {
  root ??= mkdtempSync(join(tmpdir(), 'quorate-bench-'));
  return join(root, `${label}-${made++}`);
}

export function clearScratch(): void {
  if (root !== undefined) rmSync(root, { recursive: true, force: true, maxRetries: 5 });
  root = undefined;
}

export function filesIn(directory: string): Stats[] {
  // A file may be compacted away between the listing and the look at it.
  return readdirSync(directory, { recursive: true, encoding: 'utf8' })
    .map((name) => statSync(join(directory, name), { throwIfNoEntry: false }))
    .filter((stats): stats is Stats => stats?.isFile() === true);
}
