import { existsSync } from 'node:fs';
import { chmod, mkdir, readdir, rm, rmdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { present } from '../base/assert.ts';
import { deriveKey, Signer } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import {
  CopyError,
  DirectoryInUseError,
  LockedError,
  messageOf,
  NoReplicaError,
  QuorateError,
  StorageError,
} from '../base/errors.ts';
import { allState } from '../machine/keys.ts';
import { Replica } from '../replica/replica.ts';
import type { Halt } from '../replica/rows.ts';
import { withChecksums } from '../storage/checked-store.ts';
import { withKeyFilter } from '../storage/key-filter.ts';
import { readPointer } from '../storage/postgres/pointer.ts';
import { asPlainObject, type Store } from '../storage/store.ts';
import { anchored, isAtHome, isHomeFile, settleIn, syncDirectory } from './home.ts';
import {
  type Identity,
  identityFile,
  partialIdentityFile,
  readIdentity,
  readKeyFile,
  type Vault,
  writeIdentity,
} from './identity.ts';
import { tryLock, type Unlock } from './lock.ts';
import { parsePassphrase } from './options.ts';
import { createStoreAt, hasStoreAt, openStoreAt, removeStoreAt, salvageStoreAt } from './stores.ts';
import type { Workspace } from './types.ts';

export const firstStore = 'store';
/** What may lie in a directory that counts as empty. */
const clutter = new Set(['lost+found', '.DS_Store', 'desktop.ini', partialIdentityFile]);

/** A replica's directory, with its key file and its store. It is locked for as long as this is held. */
export class Directory {
  readonly #name: string;
  readonly #path: string;
  readonly #unlock: Unlock;
  /** The outermost directory that was made for this one. */
  readonly #firstMade: string | undefined;
  /** Known once the identity has been read, or the directory claimed. */
  vault: Vault | undefined;
  /** The database in which stores are made from now on. */
  storeAddress: string | undefined;
  readonly #passphrase: string | undefined;
  /** Outlasts every change of identity, store and passphrase, as applications' files do. */
  #directoryKey: Uint8Array | undefined;
  #isClaimed = false;
  #replicaStore: Store | undefined;
  #storeFolder = firstStore;

  private constructor(
    name: string,
    unlock: Unlock,
    passphrase: string | undefined,
    firstMade?: string,
  ) {
    this.#passphrase = passphrase;
    this.#name = name;
    this.#path = resolve(name);
    this.#unlock = unlock;
    this.#firstMade = firstMade;
  }

  static async lockExisting(name: string, passphrase?: string): Promise<Directory> {
    parsePassphrase(passphrase);
    // The key file is looked for before locking, so that asking for a replica never gets in the way of one that is being made.
    if ((await readKeyFile(name)) === undefined) throw noReplica(name);
    const unlock = await tryLock(name).catch((error: unknown) => {
      throw cannotUse(name, error);
    });
    if (unlock !== undefined) return new Directory(name, unlock, passphrase);
    throw new LockedError(
      `The replica in ${name} is already open, in this process or another. Close it there first.`,
    );
  }

  static async lockNew(name: string, passphrase?: string): Promise<Directory> {
    parsePassphrase(passphrase);
    try {
      const firstMade = await mkdir(resolve(name), { recursive: true });
      const unlock = await tryLock(name);
      if (unlock === undefined) throw holdsReplica(name);
      return new Directory(name, unlock, passphrase, firstMade);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      throw code === 'EEXIST' || code === 'ENOTDIR' ? notEmpty(name) : cannotUse(name, error);
    }
  }

  pathOf(entry: string): string {
    return join(this.#path, entry);
  }

  workspace(name: string): Workspace {
    const key = present(this.#directoryKey, 'the key file has been read');
    return {
      directory: join(this.#path, 'apps', name),
      replicaDirectory: this.#path,
      key: deriveKey(key, `quorate app ${name}`),
      isEncrypted: this.isEncrypted,
      storeAddress: async () => (await readPointer(this.pathOf(this.#storeFolder)))?.address,
    };
  }

  hasStore(folder: string): boolean {
    return hasStoreAt(this.pathOf(folder));
  }

  isAtHome(): Promise<boolean> {
    return isAtHome(this.#path);
  }

  async requireHome(): Promise<void> {
    if (!(await this.isAtHome())) throw new CopyError(copyHalt(this.#name).message);
  }

  get isEncrypted(): boolean {
    return this.vault !== undefined;
  }

  /** For the key file and the stores that are written from now on. A store keeps its key through a change of passphrase. */
  async protect(passphrase: string | undefined): Promise<void> {
    const storeKey = this.vault?.storeKey ?? systemEnvironment.randomBytes(32);
    const protection =
      passphrase && (await (await import('./protection.ts')).Protection.make(passphrase));
    this.vault = protection ? { protection, storeKey } : undefined;
  }

  async identity(): Promise<Identity | undefined> {
    const found = await readIdentity(this.#name, this.#passphrase);
    this.vault = found?.vault;
    this.#directoryKey = found?.directoryKey;
    return found?.identity;
  }

  async requireIdentity(): Promise<Identity> {
    const identity = await this.identity();
    if (identity === undefined) throw noReplica(this.#name);
    return identity;
  }

  /** Takes the directory, if it is empty. */
  async claim(): Promise<void> {
    try {
      const entries = (await readdir(this.#path)).filter(
        (entry) => !clutter.has(entry) && !isHomeFile(entry),
      );
      if (entries.includes(identityFile)) throw holdsReplica(this.#name);
      if (entries.length > 0) throw notEmpty(this.#name);
      this.#isClaimed = true;
      await this.protect(this.#passphrase);
      await chmod(this.#path, 0o700);
      for (const made of this.#made()) await syncDirectory(dirname(made));
    } catch (error) {
      throw cannotUse(this.#name, error);
    }
  }

  /** Makes this the home of an identity. The key comes first: until both are there, the directory is a copy. */
  async adopt(identity: Identity): Promise<void> {
    try {
      await chmod(this.#path, 0o700);
      this.#directoryKey ??= systemEnvironment.randomBytes(32);
      await writeIdentity(this.#path, identity, this.vault, this.#directoryKey);
      await syncDirectory(this.#path);
      await settleIn(this.#path);
    } catch (error) {
      throw cannotUse(this.#name, error);
    }
  }

  async openStore(folder: string, { create }: { create: boolean }): Promise<Store> {
    const path = this.pathOf(folder);
    const rows = await (create ? createStoreAt(path, this.storeAddress) : openStoreAt(path));
    if (this.vault === undefined) return withChecksums(withKeyFilter(rows, allState));
    const { EncryptedStore } = await import('../storage/encrypted-store.ts');
    return asPlainObject(await EncryptedStore.open(rows, this.vault.storeKey));
  }

  /** Whatever can be read of a store, and whether that is all that was written to it. */
  async salvageStore(folder: string): Promise<{ rows: Store; isWhole: boolean }> {
    const { store, hasEveryWrite } = await salvageStoreAt(this.pathOf(folder));
    if (this.vault === undefined) return { rows: withChecksums(store), isWhole: hasEveryWrite };
    const { EncryptedStore } = await import('../storage/encrypted-store.ts');
    const opened = await EncryptedStore.salvage(store, this.vault.storeKey);
    return { rows: opened.store, isWhole: hasEveryWrite && opened.isWhole };
  }

  /** Makes the store if there is none. */
  async openReplica(
    { space, seed, store: folder, succession }: Identity,
    known: { isAtHome?: boolean } = {},
  ): Promise<Replica> {
    const halt = (known.isAtHome ?? (await this.isAtHome())) ? undefined : copyHalt(this.#name);
    const opened = await this.openStore(folder, { create: !this.hasStore(folder) });
    const store = halt || known.isAtHome ? opened : anchored(opened, this.#path);
    this.#replicaStore = store;
    this.#storeFolder = folder;
    try {
      return await Replica.open({
        space,
        signer: new Signer(seed),
        store,
        environment: systemEnvironment,
        halt,
        succession,
      });
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  /** Opens the replica, and throws if its founding or its join was never finished. */
  async openMember(identity: Identity): Promise<Replica> {
    const replica = this.hasStore(identity.store) ? await this.openReplica(identity) : undefined;
    if (replica && isMember(replica)) return replica;
    await replica?.close();
    // A crash in `rejoin` can leave the new key in a directory that is not yet its home.
    if (identity.succession && replica?.halt)
      throw new CopyError(
        `${this.#name} has its new identity, but was stopped before it settled in. Run \`quorate moved\`.`,
      );
    throw new NoReplicaError(
      `The replica in ${this.#name} was never finished, or has lost its store. If it was joining, run the same join again; otherwise restore a backup, or run \`quorate repair ADDRESS --token TOKEN --name NAME\`.`,
    );
  }

  /** The damage in the open replica's files. */
  async findFlaws(): Promise<string[]> {
    return (await this.#replicaStore?.findFlaws?.()) ?? [];
  }

  /** A store that is made in its place goes to the same database, unless another was asked for. */
  async removeStore(folder: string): Promise<void> {
    try {
      this.storeAddress ??= (await readPointer(this.pathOf(folder)))?.address;
      await removeStoreAt(this.pathOf(folder));
    } catch (error) {
      throw cannotUse(this.#name, error);
    }
  }

  /** Has `fill` make a store beside the present one, then switches to it. If that fails, nothing has changed. */
  async replaceStore<T>(
    current: Identity,
    fill: (store: Store, folder: string) => Promise<{ identity: Identity; result: T }>,
  ): Promise<T> {
    this.storeAddress = (await readPointer(this.pathOf(current.store)))?.address;
    let number = Number(current.store.split('-')[1] ?? 1) + 1;
    while (existsSync(this.pathOf(`${firstStore}-${number}`))) number++;
    const folder = `${firstStore}-${number}`;
    const filled = await (async (): Promise<{ identity: Identity; result: T }> => {
      const store = await this.openStore(folder, { create: true });
      return fill(store, folder).finally(() => store.close());
    })().catch(async (error: unknown) => {
      await removeStoreAt(this.pathOf(folder)).catch(() => {});
      throw error;
    });
    await this.adopt(filled.identity);
    return filled.result;
  }

  release(): Promise<void> {
    return this.#unlock();
  }

  /** Releases the directory, and leaves it as it was found. */
  async abandon(): Promise<void> {
    try {
      // This may fail, as an unreachable database can be the very reason for giving up.
      if (this.#isClaimed) await removeStoreAt(this.pathOf(firstStore)).catch(() => {});
      for (const entry of this.#isClaimed
        ? [
            firstStore,
            identityFile,
            partialIdentityFile,
            ...(await readdir(this.#path)).filter(isHomeFile),
          ]
        : []) {
        await rm(join(this.#path, entry), { recursive: true, force: true });
      }
      // A directory in which someone else has meanwhile put a file is left alone.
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

export function isMember({ log, self }: Replica): boolean {
  return log.heads.has(self);
}

function copyHalt(name: string): Halt {
  return {
    code: 'COPIED',
    message: `${name} is a copy of a replica, so it may be read, but may not write, vote or sync as the original. To go on as a new member, with its data and pending writes, run \`quorate rejoin --name NAME\`. If it was moved and the original is gone, run \`quorate moved\`.`,
  };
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
