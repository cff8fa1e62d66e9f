import { open, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { toHex } from '../base/bytes.ts';
import { randomBytes } from '../base/crypto.ts';
import { InvalidInputError, messageOf, QuorateError, StorageError } from '../base/errors.ts';
import { syncDirectory } from './home.ts';

interface Kind {
  readonly noun: string;
  readonly mode: number;
  /** Tells from a file's first bytes whether it is of this kind. */
  isOne(start: Uint8Array): boolean;
}

/** The file appears whole or not at all, and replaces only an earlier one of its kind. Returns its size. */
export async function writeWhole(
  path: string,
  kind: Kind,
  fill: (append: (bytes: Uint8Array) => Promise<void>) => Promise<void>,
): Promise<number> {
  const partial = `${path}.${toHex(randomBytes(4))}.partial`;
  try {
    if (!(await isReplaceable(path, kind)))
      throw new InvalidInputError(
        `${path} exists, and is not a ${kind.noun}. Choose another name.`,
      );
    const file = await open(partial, 'wx', kind.mode);
    let size: number;
    try {
      await fill((bytes) => file.writeFile(bytes));
      await file.sync();
      size = (await file.stat()).size;
    } finally {
      await file.close();
    }
    await rename(partial, path);
    await syncDirectory(dirname(path));
    return size;
  } catch (error) {
    await rm(partial, { force: true }).catch(() => {});
    if (error instanceof QuorateError) throw error;
    throw new StorageError(
      `Cannot write the ${kind.noun} ${path}: ${messageOf(error)}. Choose a file in a folder that exists and has room.`,
      { cause: error },
    );
  }
}

async function isReplaceable(path: string, { isOne }: Kind): Promise<boolean> {
  const stats = await stat(path).catch(() => undefined);
  if (stats === undefined || !stats.isFile() || stats.size === 0) return stats?.isFile() ?? true;
  const file = await open(path, 'r');
  const { buffer } = await file.read(new Uint8Array(32), 0, 32, 0).finally(() => file.close());
  return isOne(buffer);
}
