import { existsSync } from 'node:fs';
import { chmod, mkdir, open, readdir, rm, rmdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { Signer } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import {
  DirectoryInUseError,
  LockedError,
  messageOf,
  NoReplicaError,
  QuorateError,
  StorageError,
} from '../base/errors.ts';
import { Replica } from '../replica/replica.ts';
import { LevelStore } from '../store/level-store.ts';
import {
  type Identity,
  identityFile,
  partialIdentityFile,
  readIdentity,
  writeIdentity,
} from './identity.ts';
import { tryLock, type Unlock } from './lock.ts';

const storeFolder = 'store';
/** What may lie in a directory that counts as empty. */
const clutter = new Set(['lost+found', '.DS_Store', 'desktop.ini', partialIdentityFile]);

/** A replica's directory, with its key file and its store. It is locked for as long as this is held. */
export class Directory {
  readonly #name: string;
  readonly #path: string;
  readonly #unlock: Unlock;
  /** The outermost directory that was made for this one. */
  readonly #firstMade: string | undefined;
  #isClaimed = false;

  private constructor(name: string, unlock: Unlock, firstMade?: string) {
    this.#name = name;
    this.#path = resolve(name);
    this.#unlock = unlock;
    this.#firstMade = firstMade;
  }

  static async lockExisting(name: string): Promise<Directory> {
    // Looked at first, so that asking for a replica never gets in the way of one that is being made.
    if ((await readIdentity(name)) === undefined) throw noReplica(name);
    const unlock = await tryLock(name).catch((error: unknown) => {
      throw cannotUse(name, error);
    });
    if (unlock !== undefined) return new Directory(name, unlock);
    throw new LockedError(
      `The replica in ${name} is already open, in this process or another. Close it there first.`,
    );
  }

  static async lockNew(name: string): Promise<Directory> {
    try {
      const firstMade = await mkdir(resolve(name), { recursive: true });
      const unlock = await tryLock(name);
      if (unlock === undefined) throw holdsReplica(name);
      return new Directory(name, unlock, firstMade);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      throw code === 'EEXIST' || code === 'ENOTDIR' ? notEmpty(name) : cannotUse(name, error);
    }
  }

  /** LevelDB writes this file last when it makes a store. */
  get hasStore(): boolean {
    return existsSync(join(this.#path, storeFolder, 'CURRENT'));
  }

  identity(): Promise<Identity | undefined> {
    return readIdentity(this.#name);
  }

  /** Writes the key file, if the directory is empty. */
  async claim(identity: Identity): Promise<void> {
    try {
      const entries = (await readdir(this.#path)).filter((entry) => !clutter.has(entry));
      if (entries.includes(identityFile)) throw holdsReplica(this.#name);
      if (entries.length > 0) throw notEmpty(this.#name);
      this.#isClaimed = true;
      await chmod(this.#path, 0o700);
      await writeIdentity(this.#path, identity);
      for (const made of this.#made()) await syncDirectory(dirname(made));
    } catch (error) {
      throw cannotUse(this.#name, error);
    }
  }

  /** Makes the store if there is none. */
  async openReplica({ space, seed }: Identity): Promise<Replica> {
    const isNew = !this.hasStore;
    const store = await LevelStore.open(join(this.#path, storeFolder), { create: isNew });
    try {
      if (isNew) await syncDirectory(this.#path);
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

  release(): Promise<void> {
    return this.#unlock();
  }

  /** Releases the directory, and leaves it as it was found. */
  async abandon(): Promise<void> {
    try {
      for (const entry of this.#isClaimed ? [storeFolder, identityFile, partialIdentityFile] : []) {
        await rm(join(this.#path, entry), { recursive: true, force: true });
      }
      // One that someone else has put a file in meanwhile stays.
      for (const made of this.#made()) await rmdir(made).catch(() => {});
    } finally {
      await this.release();
    }
  }

  /** The directories that were made for this one, innermost first. */
  *#made(): Generator<string> {
    if (this.#firstMade === undefined) return;
    for (let made = this.#path; made.length >= this.#firstMade.length; made = dirname(made))
      yield made;
  }
}

/** A new file is durable only once the directory that names it is. Windows has no such call. */
async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(path, 'r');
  await handle.sync().finally(() => handle.close());
}

export function noReplica(name: string): NoReplicaError {
  return new NoReplicaError(
    `There is no replica in ${name}. Make one with \`quorate init\` or \`quorate join\`, or name another directory.`,
  );
}

export function holdsReplica(name: string): DirectoryInUseError {
  return new DirectoryInUseError(
    `${name} already holds a replica. Use that one, or choose another directory.`,
  );
}

function notEmpty(name: string): DirectoryInUseError {
  return new DirectoryInUseError(
    `${name} is not an empty directory. A replica needs one to itself; choose a new one.`,
  );
}

function cannotUse(name: string, error: unknown): QuorateError {
  if (error instanceof QuorateError) return error;
  return new StorageError(
    `Cannot use ${name}: ${messageOf(error)}. Choose a directory that you may write to.`,
    { cause: error },
  );
}
