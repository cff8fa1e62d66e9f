// A replica's directory: its key file, and its store.
import { chmod, mkdir, open, readdir, rm, rmdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { Signer } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { DirectoryInUseError, messageOf, StorageError } from '../base/errors.ts';
import { Replica } from '../replica/replica.ts';
import { LevelStore } from '../store/level-store.ts';
import { type Identity, identityFile, writeIdentity } from './identity.ts';

const storeFolder = 'store';
/** What a file system or a desktop leaves in a directory that its user thinks of as empty. */
const clutter = new Set(['lost+found', '.DS_Store', 'desktop.ini']);

export async function openReplica(
  directory: string,
  { space, seed }: Identity,
  { create }: { create: boolean },
): Promise<Replica> {
  const store = await LevelStore.open(join(directory, storeFolder), { create });
  try {
    if (create) await syncDirectory(directory);
    return await Replica.open({
      space,
      signer: new Signer(seed),
      store,
      environment: systemEnvironment,
    });
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** Takes a new or empty directory for an identity. Returns the way to leave it as it was. */
export async function claimDirectory(
  directory: string,
  identity: Identity,
): Promise<() => Promise<void>> {
  const path = resolve(directory);
  let firstMade: string | undefined;
  try {
    firstMade = await mkdir(path, { recursive: true });
    const entries = (await readdir(path)).filter((name) => !clutter.has(name));
    if (entries.length > 0) throw inUse(directory, entries.includes(identityFile));
    await chmod(path, 0o700);
    await writeIdentity(path, identity);
    for (const made of madeUpTo(path, firstMade)) await syncDirectory(dirname(made));
  } catch (error) {
    if (error instanceof DirectoryInUseError) throw error;
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (code === 'EEXIST' || code === 'ENOTDIR') throw inUse(directory, syscall === 'open');
    throw new StorageError(
      `Cannot make a replica in ${directory}: ${messageOf(error)}. Choose a directory that you may write to.`,
      { cause: error },
    );
  }
  return async () => {
    await rm(join(path, storeFolder), { recursive: true, force: true });
    await rm(join(path, identityFile), { force: true });
    // One that someone else has put a file in meanwhile stays.
    for (const made of madeUpTo(path, firstMade)) await rmdir(made).catch(() => {});
  };
}

/** The directories that `mkdir` made, innermost first. */
function* madeUpTo(path: string, firstMade: string | undefined): Generator<string> {
  if (firstMade === undefined) return;
  for (let made = path; made.length >= firstMade.length; made = dirname(made)) yield made;
}

/** A new file is durable only once the directory that names it is. Windows has no such call. */
async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(path, 'r');
  await handle.sync().finally(() => handle.close());
}

export function inUse(directory: string, holdsReplica: boolean): DirectoryInUseError {
  return new DirectoryInUseError(
    holdsReplica
      ? `${directory} already holds a replica. Use that one, or choose another directory.`
      : `${directory} is not an empty directory. A replica needs one to itself; choose a new one.`,
  );
}
