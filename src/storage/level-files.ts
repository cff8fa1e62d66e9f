// Opening LevelDB, which itself needs room: it rewrites its log as a table.
import { copyFile, mkdtemp, open, readdir, rm, stat, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { damaged, LockedError, messageOf, QuorateError, StorageError } from '../base/errors.ts';
import { isTable } from './damaged-tables.ts';

export type Level = ClassicLevel<Uint8Array, Uint8Array>;

const spareBytes = 1 << 20;
/** Four times the default. With random keys, each table that it makes has to be merged with all the data. */
const writeBufferSize = 16 << 20;
/** A file is corrupt, too short or missing, or `CURRENT` names one that cannot be. */
const signsOfDamage = /corruption|invalid argument|no such file|(is|not) a directory/i;

export async function openLevel(path: string, createIfMissing = false): Promise<Level> {
  const level: Level = new ClassicLevel(path, {
    createIfMissing,
    writeBufferSize,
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

interface CopyOptions {
  /** LevelDB first rebuilds what it can from the files. */
  readonly mend?: boolean;
  /** What to use in place of some tables; null leaves one out. */
  readonly standIns?: ReadonlyMap<string, Uint8Array | null>;
}

/**
 * Opens the store's files from a temporary folder, leaving them as they are: tables are linked, and
 * the rest is copied. Close it with `closeCopy`.
 */
export async function openCopy(path: string, { mend, standIns }: CopyOptions = {}): Promise<Level> {
  let failure: unknown;
  // The second folder is in memory, for when the first is on the disk that is full.
  for (const parent of [tmpdir(), '/dev/shm']) {
    let copy: string | undefined;
    try {
      copy = await mkdtemp(join(parent, 'quorate-shadow-'));
      for (const name of await readdir(path)) {
        const standIn = standIns?.get(name);
        if (standIn === null) continue;
        if (standIn) await writeFile(join(copy, name), standIn);
        else if (isTable(name)) await symlink(resolve(path, name), join(copy, name));
        else if (/^(CURRENT|MANIFEST-\d+|\d+\.log)$/.test(name))
          await copyFile(join(path, name), join(copy, name));
      }
      if (mend) await ClassicLevel.repair(copy);
      return await openLevel(copy);
    } catch (error) {
      failure ??= error;
      if (copy !== undefined) await rm(copy, { recursive: true, force: true });
    }
  }
  throw failure;
}

export async function closeCopy(copy: Level): Promise<void> {
  await copy.close();
  await rm(copy.location, { recursive: true, force: true });
}

/** Whether the store does without these tables, as it does without one that a crash left half written. */
export async function areLeftovers(path: string, tables: Iterable<string>): Promise<boolean> {
  const standIns = new Map([...tables].map((name) => [name, null]));
  return openCopy(path, { standIns })
    .then(closeCopy)
    .then(
      () => true,
      () => false,
    );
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
  // The path is left out, as it may hold any words.
  if (signsOfDamage.test(messageOf(cause).replaceAll(path, ''))) return damaged(detail);
  const cure = isOutOfRoom(error)
    ? 'Make room on the disk; reads go on meanwhile'
    : "Check the disk, and the directory's permissions";
  return new StorageError(`${detail} ${cure}.`, { cause: error });
}
