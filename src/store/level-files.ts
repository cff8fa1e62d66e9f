// Opening LevelDB, which itself needs room: it rewrites its log as a table.
import { copyFile, mkdtemp, open, readdir, rm, stat, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { damaged, LockedError, messageOf, QuorateError, StorageError } from '../base/errors.ts';

export type Level = ClassicLevel<Uint8Array, Uint8Array>;

const spareBytes = 1 << 20;

export async function openLevel(path: string, createIfMissing = false): Promise<Level> {
  const level: Level = new ClassicLevel(path, {
    createIfMissing,
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
  });
  await level.open();
  return level;
}

/** Throws unless there is room to open the store. Only a real write meets every quota and limit. */
export async function probeForRoom(path: string): Promise<void> {
  const logs = (await readdir(path)).filter((name) => name.endsWith('.log'));
  const sizes = await Promise.all(logs.map(async (name) => (await stat(join(path, name))).size));
  const probe = join(path, 'PROBE');
  try {
    const file = await open(probe, 'w');
    const filler = new Uint8Array(sizes.reduce((sum, size) => sum + size, spareBytes));
    await file
      .writeFile(filler)
      .then(() => file.datasync())
      .finally(() => file.close());
  } finally {
    await rm(probe, { force: true });
  }
}

/**
 * Opens the store's files from a temporary folder, leaving them as they are: tables are linked, and
 * the rest is copied. With `mend`, LevelDB first rebuilds what it can from them. Remove `location`
 * when done.
 */
export async function openShadow(path: string, mend = false): Promise<Level> {
  let failure: unknown;
  // The second is memory, for when the first is on the disk that is full.
  for (const parent of [tmpdir(), '/dev/shm']) {
    let shadow: string | undefined;
    try {
      shadow = await mkdtemp(join(parent, 'quorate-shadow-'));
      for (const name of await readdir(path)) {
        if (/\.(ldb|sst)$/.test(name)) await symlink(resolve(path, name), join(shadow, name));
        else if (/^(CURRENT|MANIFEST-\d+|\d+\.log)$/.test(name))
          await copyFile(join(path, name), join(shadow, name));
      }
      if (mend) await ClassicLevel.repair(shadow);
      return await openLevel(shadow);
    } catch (error) {
      failure ??= error;
      if (shadow !== undefined) await rm(shadow, { recursive: true, force: true });
    }
  }
  throw failure;
}

function causeOf(error: unknown): unknown {
  return error instanceof Error && error.cause !== undefined ? error.cause : error;
}

export function isOutOfRoom(error: unknown): boolean {
  return /no space left|quota exceeded|file too large|read-only file system/i.test(
    messageOf(causeOf(error)),
  );
}

export function storeError(action: string, path: string, error: unknown): QuorateError {
  if (error instanceof QuorateError) return error;
  const cause = causeOf(error);
  if ((cause as { code?: string }).code === 'LEVEL_LOCKED') {
    return new LockedError(
      `The store in ${path} is already open in another process. Close it there first.`,
    );
  }
  const detail = `Cannot ${action} the store in ${path}: ${messageOf(cause)}.`;
  if (
    /corruption|\.(ldb|sst|log): no such file|MANIFEST-\d+: no such file|\.ldb: invalid argument/i.test(
      detail,
    )
  )
    return damaged(detail);
  const cure = isOutOfRoom(error)
    ? 'Make room on the disk; reads go on meanwhile'
    : "Check the disk, and the directory's permissions";
  return new StorageError(`${detail} ${cure}.`, { cause: error });
}
