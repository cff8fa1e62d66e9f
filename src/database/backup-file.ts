// A backup is a line that names the format, then sections: a length, that many bytes, and a SHA-256
// that chains them. The first says how the rest are sealed, if they are; the second holds the identity, the others rows, and an
// empty one is the end.
import { open } from 'node:fs/promises';
import { concatBytes, decodeUtf8, encodeUtf8, fromHex, toHex } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import { type Hash, hashBytes, seedBytes, sha256 } from '../base/crypto.ts';
import {
  InvalidInputError,
  messageOf,
  PassphraseError,
  ProtocolError,
  VersionError,
} from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import type { Row } from '../base/range.ts';
import { grouped } from '../base/words.ts';
import type { SpaceId } from '../consensus/ids.ts';
import { readRows, writeRows } from '../replica/snapshot/pages.ts';
import type { Identity } from './identity.ts';
import type { Protection } from './protection.ts';
import { writeWhole } from './whole-file.ts';

const backupVersion = 1;
const firstLine = encodeUtf8(`quorate backup ${backupVersion}\n`);
const lengthBytes = 4;

type Owner = Pick<Identity, 'space' | 'seed'>;

const chained = (previous: Hash, body: Uint8Array): Hash => sha256(previous + sha256(body));

const versionIn = (start: Uint8Array): number | undefined => {
  const [, version] = /^quorate backup (\d+)\n/.exec(decodeUtf8(start)) ?? [];
  return version === undefined ? undefined : Number(version);
};

/** Writes the file whole or not at all, and returns its size. */
export function writeBackup(
  path: string,
  { space, seed }: Owner,
  pages: AsyncIterable<readonly Row[]>,
  protection?: Protection,
): Promise<number> {
  let hash = '';
  const section = (
    plain: Uint8Array,
    sealing: Protection | null | undefined = protection,
  ): Uint8Array => {
    const body = sealing?.seal(plain, hash) ?? plain;
    const length = new Uint8Array(lengthBytes);
    new DataView(length.buffer).setUint32(0, body.length);
    hash = chained(hash, body);
    return concatBytes([length, body, fromHex(hash)]);
  };
  const kind = {
    noun: 'backup',
    mode: 0o600,
    isOne: (start: Uint8Array): boolean => versionIn(start) !== undefined,
  };
  return writeWhole(path, kind, async (append) => {
    const settings = section(encodeUtf8(JSON.stringify(protection?.settings ?? null)), null);
    await append(
      concatBytes([firstLine, settings, section(new Writer().hex(space).raw(seed).finish())]),
    );
    for await (const page of pages) await append(section(writeRows(new Writer(), page).finish()));
    await append(section(new Uint8Array()));
  });
}

function parseJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(decodeUtf8(bytes));
  } catch {
    return undefined;
  }
}

/** Each page is checked before it is handed out, and the end before the pages finish. */
export async function readBackup<T>(
  path: string,
  passphrase: string | undefined,
  use: (owner: Owner, pages: AsyncIterable<Row[]>) => Promise<T>,
): Promise<T> {
  const cannotRead = (error: unknown): never => {
    throw new InvalidInputError(
      `Cannot read ${path}: ${messageOf(error)}. Give the file that \`quorate backup\` wrote.`,
    );
  };
  const file = await open(path, 'r').catch(cannotRead);
  let position = firstLine.length;
  let hash = '';
  const flawed = (what: string): InvalidInputError =>
    new InvalidInputError(
      `The backup ${path} is ${what} near byte ${grouped(position)}. Use another copy of it.`,
    );
  const take = async (length: number): Promise<Uint8Array> => {
    const bytes = new Uint8Array(length);
    if ((await file.read(bytes, 0, length, position).catch(cannotRead)).bytesRead < length)
      throw flawed('cut short');
    position += length;
    return bytes;
  };
  let protection: Protection | undefined;
  const nextBody = async (): Promise<Uint8Array> => {
    const length = new DataView((await take(lengthBytes)).buffer).getUint32(0);
    if (length > limits.maxFrameBytes) throw flawed('damaged');
    const [body, previous] = [await take(length), hash];
    hash = chained(hash, body);
    if (toHex(await take(hashBytes)) !== hash) throw flawed('damaged');
    return protection?.open(body, previous, `the backup ${path}`) ?? body;
  };
  const unlock = async (settings: unknown): Promise<Protection> => {
    if (passphrase === undefined)
      throw new PassphraseError(`The backup ${path} is encrypted. Give its passphrase.`);
    const found = await (await import('./protection.ts')).Protection.from(settings, passphrase);
    return found ?? Promise.reject(flawed('malformed'));
  };
  const section = async <U>(read: (reader: Reader) => U): Promise<U | undefined> => {
    const body = await nextBody();
    try {
      const reader = new Reader(body, 'backup');
      return body.length === 0 ? undefined : reader.end(read(reader));
    } catch (error) {
      throw error instanceof ProtocolError ? flawed('malformed') : error;
    }
  };
  async function* pages(): AsyncGenerator<Row[], void> {
    for (let page = await section(readRows); page; page = await section(readRows)) yield page;
  }
  try {
    const version = versionIn(
      (await file.read(new Uint8Array(32), 0, 32, 0).catch(cannotRead)).buffer,
    );
    if (version !== undefined && version > backupVersion) {
      throw new VersionError(
        `The backup ${path} has format ${version}, and this Quorate reads up to ${backupVersion}. Upgrade it.`,
      );
    }
    if (version !== backupVersion)
      throw new InvalidInputError(
        `${path} is not a backup. Give the file that \`quorate backup\` wrote.`,
      );
    const settings = parseJson(await nextBody());
    if (settings === undefined) throw flawed('malformed');
    if (settings !== null) protection = await unlock(settings);
    const owner = await section((reader) => ({
      space: reader.hex(hashBytes) as SpaceId,
      seed: reader.raw(seedBytes),
    }));
    if (owner === undefined) throw flawed('malformed');
    return await use(owner, pages());
  } finally {
    await file.close();
  }
}
