// Each shard's replica is an ordinary one, in a directory of its own within the member's.

import { readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { toHex } from '../../base/bytes.ts';
import { Signer, seedBytes } from '../../base/crypto.ts';
import { Database } from '../../database/database.ts';
import { Directory, firstStore } from '../../database/directory.ts';
import { type Identity, isEncrypted, readKeyFile } from '../../database/identity.ts';
import { changePassphrase } from '../../database/maintenance.ts';
import { Runtime } from '../../database/runtime.ts';
import { removeStoreAt } from '../../database/stores.ts';
import type { ShardStorage } from './hosts.ts';

const leaving = '.leaving';

export function shardStorageOnDisk(root: Database): ShardStorage {
  const workspace = root.workspace('shards');
  const secret = toHex(workspace.key);
  const passphrase = workspace.isEncrypted ? secret : undefined;
  const pathOf = (id: number): string => join(workspace.directory, String(id));
  const entriesIn = (path: string): Promise<string[]> =>
    readdir(path).catch((error: NodeJS.ErrnoException) =>
      error.code === 'ENOENT' ? [] : Promise.reject(error),
    );

  const openIn = async (
    directory: Directory,
    identify: () => Promise<Identity>,
  ): Promise<Database> => {
    try {
      directory.storeAddress = await workspace.storeAddress();
      const identity = await identify();
      return new Database(
        new Runtime(await directory.openReplica(identity), identity.seed, directory),
      );
    } catch (error) {
      await directory.release();
      throw error;
    }
  };
  const erase = async (path: string): Promise<void> => {
    for (const entry of await entriesIn(path))
      if (entry.startsWith(firstStore)) await removeStoreAt(join(path, entry));
    await rm(path, { recursive: true, force: true });
  };
  /** Renamed first, so that a crash cannot leave a key without its store. */
  const remove = async (id: number): Promise<void> => {
    await erase(pathOf(id) + leaving);
    if ((await entriesIn(pathOf(id))).length > 0) await rename(pathOf(id), pathOf(id) + leaving);
    await erase(pathOf(id) + leaving);
  };

  return {
    async list() {
      const names = await entriesIn(workspace.directory);
      for (const name of names)
        if (name.endsWith(leaving)) await erase(join(workspace.directory, name));
      return names.filter((name) => /^\d+$/.test(name)).map(Number);
    },
    async open(id) {
      const path = pathOf(id);
      if ((await readKeyFile(path)) === undefined) return undefined;
      // The member's passphrase has been added or removed, and the shard's replica must follow.
      if ((await isEncrypted(path)) !== workspace.isEncrypted)
        await changePassphrase(path, {
          passphrase: passphrase ? undefined : secret,
          newPassphrase: passphrase ?? null,
        });
      const directory = await Directory.lockExisting(path, passphrase);
      const identity = await directory.requireIdentity().catch(async (error: unknown) => {
        await directory.release();
        throw error;
      });
      if (directory.hasStore(identity.store)) return openIn(directory, async () => identity);
      // The store is gone, and with it the record of this key's votes, so the key must never vote again.
      await directory.release();
      return undefined;
    },
    async make(id, spaceFor) {
      await remove(id);
      const directory = await Directory.lockNew(pathOf(id), passphrase);
      return openIn(directory, async () => {
        const seed = root.environment.randomBytes(seedBytes);
        const identity = { space: spaceFor(new Signer(seed).publicKey), seed, store: firstStore };
        await directory.claim();
        await directory.adopt(identity);
        return identity;
      });
    },
    remove,
  };
}
