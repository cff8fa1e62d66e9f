// The key file: who this replica is, and in which space.
import { chmod, open, readFile, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { fromHex, toHex } from '../base/bytes.ts';
import { messageOf, StorageError, VersionError } from '../base/errors.ts';
import type { SpaceId } from '../protocol/ids.ts';

export const identityFile = 'identity.json';
export const partialIdentityFile = 'identity.json.partial';
const identityVersion = 1;
const maxIdentityBytes = 64 << 10;

export interface Identity {
  readonly space: SpaceId;
  /** Of the replica's Ed25519 key. */
  readonly seed: Uint8Array;
}

/** The file appears whole or not at all. */
export async function writeIdentity(directory: string, { space, seed }: Identity): Promise<void> {
  const partial = join(directory, partialIdentityFile);
  await rm(partial, { force: true });
  const file = await open(partial, 'wx', 0o600);
  try {
    await file.writeFile(
      `${JSON.stringify({ format: identityVersion, space, seed: toHex(seed) })}\n`,
    );
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(partial, join(directory, identityFile));
}

/** Undefined if there is no key file. */
export async function readIdentity(directory: string): Promise<Identity | undefined> {
  const path = join(directory, identityFile);
  let text = '';
  try {
    const { mode, size } = await stat(path);
    // Archives and copies lose permissions.
    if (mode & 0o077 && process.platform !== 'win32') await chmod(path, 0o600);
    if (size <= maxIdentityBytes) text = await readFile(path, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw new StorageError(
      `Cannot use the key file: ${messageOf(error)}. Run as the directory's owner.`,
      { cause: error },
    );
  }
  const { format, space, seed } = parseObject(text);
  if (typeof format === 'number' && format > identityVersion) {
    throw new VersionError(
      `${path} has format ${format}, and this Quorate reads up to ${identityVersion}. Upgrade it.`,
    );
  }
  if (format === identityVersion && isHex32(space) && isHex32(seed))
    return { space: space as SpaceId, seed: fromHex(seed) };
  throw new StorageError(
    `The key file ${path} is damaged. Put the original back, or join again from a new directory.`,
  );
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}

function isHex32(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9a-f]{64}$/.test(value);
}
