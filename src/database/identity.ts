// The key file: who this replica is, and in which space.
import { chmod, open, readFile, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeUtf8, encodeUtf8, fromHex, toHex } from '../base/bytes.ts';
import { signatureBytes } from '../base/crypto.ts';
import { messageOf, PassphraseError, StorageError, VersionError } from '../base/errors.ts';
import { type FeedId, feedIdBytes, type SpaceId } from '../consensus/ids.ts';
import { parseName } from '../consensus/names.ts';
import type { Succession } from '../replica/recovery/succession.ts';
import type { Protection } from './protection.ts';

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

/** The keys of an encrypted directory. */
export interface Vault {
  readonly protection: Protection;
  readonly storeKey: Uint8Array;
}

const sealingContext = 'quorate identity';

/** The file appears whole or not at all. */
export async function writeIdentity(
  directory: string,
  { space, seed, store, succession }: Identity,
  vault: Vault | undefined,
  directoryKey: Uint8Array,
): Promise<void> {
  const secrets = {
    space,
    seed: toHex(seed),
    store,
    directoryKey: toHex(directoryKey),
    succession: succession && { ...succession, voucher: toHex(succession.voucher) },
  };
  const plain = encodeUtf8(
    JSON.stringify({ ...secrets, storeKey: vault && toHex(vault.storeKey) }),
  );
  const fields = vault
    ? {
        encryption: vault.protection.settings,
        sealed: toHex(vault.protection.seal(plain, sealingContext)),
      }
    : secrets;
  const partial = join(directory, partialIdentityFile);
  await rm(partial, { force: true });
  const file = await open(partial, 'wx', 0o600);
  try {
    await file.writeFile(`${JSON.stringify({ format: identityVersion, ...fields })}\n`);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(partial, join(directory, identityFile));
}

/** Undefined if there is no key file. */
export async function readKeyFile(directory: string): Promise<Record<string, unknown> | undefined> {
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
  const fields = parseObject(text);
  const { format } = fields;
  if (typeof format === 'number' && format > identityVersion) {
    throw new VersionError(
      `${path} has format ${format}, and this Quorate reads up to ${identityVersion}. Upgrade it.`,
    );
  }
  if (format !== identityVersion) throw damagedKeyFile(directory);
  return fields;
}

export async function isEncrypted(directory: string): Promise<boolean> {
  return (await readKeyFile(directory))?.encryption !== undefined;
}

/** Undefined if there is no key file. */
export async function readIdentity(
  directory: string,
  passphrase?: string,
): Promise<{ identity: Identity; directoryKey: Uint8Array; vault?: Vault } | undefined> {
  const fields = await readKeyFile(directory);
  if (fields === undefined) return undefined;
  const { encryption, sealed } = fields;
  if ((encryption === undefined) !== (passphrase === undefined))
    throw new PassphraseError(
      passphrase === undefined
        ? `${directory} is encrypted. Give its passphrase.`
        : `${directory} is not encrypted, so it takes no passphrase. \`quorate passphrase\` encrypts it.`,
    );
  if (passphrase === undefined) return secretsIn(fields, directory);
  const protection = await (await import('./protection.ts')).Protection.from(
    encryption,
    passphrase,
  );
  if (protection === undefined || typeof sealed !== 'string') throw damagedKeyFile(directory);
  const secrets = parseObject(
    decodeUtf8(protection.open(fromHex(sealed), sealingContext, directory)),
  );
  if (!isHex(secrets.storeKey, 32)) throw damagedKeyFile(directory);
  return {
    ...secretsIn(secrets, directory),
    vault: { protection, storeKey: fromHex(secrets.storeKey) },
  };
}

function secretsIn(
  fields: Record<string, unknown>,
  directory: string,
): { identity: Identity; directoryKey: Uint8Array } {
  if (!isHex(fields.directoryKey, 32)) throw damagedKeyFile(directory);
  return { identity: identityIn(fields, directory), directoryKey: fromHex(fields.directoryKey) };
}

function identityIn(
  { space, seed, store, succession }: Record<string, unknown>,
  directory: string,
): Identity {
  const isStore = typeof store === 'string' && /^store(-\d{1,9})?$/.test(store);
  if (isHex(space, 32) && isHex(seed, 32) && isStore) {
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
  throw damagedKeyFile(directory);
}

function damagedKeyFile(directory: string): StorageError {
  return new StorageError(
    `The key file ${join(directory, identityFile)} is damaged. Put the original back, or join again from a new directory.`,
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
