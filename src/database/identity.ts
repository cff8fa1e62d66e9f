// The key file: who this replica is, and in which space.
import { chmod, open, readFile, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { fromHex, toHex } from '../base/bytes.ts';
import { signatureBytes } from '../base/crypto.ts';
import { messageOf, StorageError, VersionError } from '../base/errors.ts';
import { type FeedId, feedIdBytes, type SpaceId } from '../protocol/ids.ts';
import { parseName } from '../protocol/names.ts';
import type { Succession } from '../replica/care/succession.ts';

export const identityFile = 'identity.json';
export const partialIdentityFile = 'identity.json.partial';
const identityVersion = 1;
const maxIdentityBytes = 64 << 10;

export interface Identity {
  readonly space: SpaceId;
  /** Of the replica's Ed25519 key. */
  readonly seed: Uint8Array;
  /** The folder of its store. */
  readonly store: string;
  readonly succession?: Succession;
}

/** The file appears whole or not at all. */
export async function writeIdentity(
  directory: string,
  { space, seed, store, succession }: Identity,
): Promise<void> {
  const partial = join(directory, partialIdentityFile);
  await rm(partial, { force: true });
  const file = await open(partial, 'wx', 0o600);
  try {
    await file.writeFile(
      `${JSON.stringify({ format: identityVersion, space, seed: toHex(seed), store, succession: succession && { ...succession, voucher: toHex(succession.voucher) } })}\n`,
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
  const { format, space, seed, store, succession } = parseObject(text);
  if (typeof format === 'number' && format > identityVersion) {
    throw new VersionError(
      `${path} has format ${format}, and this Quorate reads up to ${identityVersion}. Upgrade it.`,
    );
  }
  const isStore = typeof store === 'string' && /^store(-\d{1,9})?$/.test(store);
  if (format === identityVersion && isHex(space, 32) && isHex(seed, 32) && isStore) {
    const identity = { space: space as SpaceId, seed: fromHex(seed), store };
    if (succession === undefined) return identity;
    const { name, predecessor, voucher } = Object(succession) as Record<string, unknown>;
    if (isName(name) && isHex(predecessor, feedIdBytes) && isHex(voucher, signatureBytes)) {
      return {
        ...identity,
        succession: { name, predecessor: predecessor as FeedId, voucher: fromHex(voucher) },
      };
    }
  }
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

function isName(value: unknown): value is string {
  try {
    return parseName(value) === value;
  } catch {
    return false;
  }
}

function isHex(value: unknown, bytes: number): value is string {
  return typeof value === 'string' && value.length === 2 * bytes && /^[0-9a-f]*$/.test(value);
}
