// A replica's chunks and their index, in its directory.
import { existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { deriveKey } from '../base/crypto.ts';
import { DamagedError, messageOf, QuorateError, StorageError } from '../base/errors.ts';
import { pagesOf } from '../base/range.ts';
import type { Workspace } from '../database/types.ts';
import { withChecksums } from '../storage/checked-store.ts';
import { LevelStore } from '../storage/level-store.ts';
import { asPlainObject, type Store } from '../storage/store.ts';
import { PackFolder, syncDirectory } from './chunks/packs.ts';
import type { EngineStorage } from './engine.ts';

export async function openDiskStorage({
  directory,
  key,
  isEncrypted,
}: Workspace): Promise<EngineStorage> {
  const pathOf = (isSealed: boolean): string =>
    join(directory, isSealed ? 'sealed-index' : 'index');
  const open = async (path: string, isSealed: boolean): Promise<Store> => {
    const level = await LevelStore.open(path, { create: !existsSync(join(path, 'CURRENT')) });
    if (!isSealed) return withChecksums(level);
    const { EncryptedStore } = await import('../storage/encrypted-store.ts');
    return asPlainObject(await EncryptedStore.open(level, deriveKey(key, 'index')));
  };
  const [path, otherPath] = [pathOf(isEncrypted), pathOf(!isEncrypted)];
  const remove = (folder: string): Promise<void> => rm(folder, { recursive: true, force: true });

  /** Copies the index into its other form, after the replica's passphrase was added or removed. */
  const convert = async (): Promise<void> => {
    await remove(`${path}.partial`);
    const [from, to] = [
      await open(otherPath, !isEncrypted),
      await open(`${path}.partial`, isEncrypted),
    ];
    try {
      for await (const page of pagesOf(from, { gte: 'a', lt: '{', reverse: false }))
        await to.write(page.map(([name, value]) => [name, value] as const));
    } finally {
      await Promise.all([from.close(), to.close()]);
    }
    await rename(`${path}.partial`, path);
    await syncDirectory(directory);
  };
  const openIndex = async (): Promise<Store> => {
    await mkdir(directory, { recursive: true });
    if (existsSync(otherPath) && !existsSync(path)) await convert();
    await remove(otherPath);
    return open(path, isEncrypted);
  };
  const index = await openIndex()
    .catch(async (error: unknown) => {
      if (!(error instanceof DamagedError)) throw error;
      // The index can be rebuilt from the packs, so a damaged one is deleted.
      await Promise.all([path, otherPath].map(remove));
      return openIndex();
    })
    .catch((cause: unknown) => {
      throw cause instanceof QuorateError
        ? cause
        : new StorageError(`Cannot use ${directory}: ${messageOf(cause)}.`, { cause });
    });
  return {
    index,
    isEncrypted,
    key: deriveKey(key, 'chunks'),
    packs: new PackFolder(join(directory, 'packs')),
    openBucket: async (address) => (await import('./chunks/bucket.ts')).openBucket(address),
  };
}
