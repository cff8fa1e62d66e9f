// A backup is a line that names the format, then sections: a length, that many bytes, and a SHA-256
// that chains them. The first holds the identity, the others rows, and an empty one is the end.
import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { concatBytes, decodeUtf8, encodeUtf8, fromHex, toHex } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import { type Hash, hashBytes, randomBytes, seedBytes, sha256 } from '../base/crypto.ts';
import {
  InvalidInputError,
  messageOf,
  ProtocolError,
  QuorateError,
  StorageError,
  VersionError,
} from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import type { Row } from '../base/range.ts';
import { grouped } from '../base/words.ts';
import type { SpaceId } from '../protocol/ids.ts';
import { readRows, writeRows } from '../replica/snapshot/pages.ts';
import { syncDirectory } from './home.ts';
import type { Identity } from './identity.ts';

const backupVersion = 1;
const firstLine = encodeUtf8(`quorate backup ${backupVersion}\n`);
const lengthBytes = 4;

type Owner = Pick<Identity, 'space' | 'seed'>;

const chained = (previous: Hash, body: Uint8Array): Hash => sha256(previous + sha256(body));

/** The file appears whole or not at all, and replaces only an earlier backup. Returns its size. */
export async function writeBackup(
  path: string,
  { space, seed }: Owner,
  pages: AsyncIterable<readonly Row[]>,
): Promise<number> {
  const partial = `${path}.${toHex(randomBytes(4))}.partial`;
  let hash = '';
  const section = (body: Uint8Array): Uint8Array => {
    const length = new Uint8Array(lengthBytes);
    new DataView(length.buffer).setUint32(0, body.length);
    hash = chained(hash, body);
    return concatBytes([length, body, fromHex(hash)]);
  };
  try {
    await refuseToReplaceOtherFile(path);
    const file = await open(partial, 'wx', 0o600);
    let size: number;
    try {
      await file.writeFile(
        concatBytes([firstLine, section(new Writer().hex(space).raw(seed).finish())]),
      );
      for await (const page of pages)
        await file.writeFile(section(writeRows(new Writer(), page).finish()));
      await file.writeFile(section(new Uint8Array()));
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
      `Cannot write the backup ${path}: ${messageOf(error)}. Choose a file in a folder that exists and has room.`,
      { cause: error },
    );
  }
}

async function refuseToReplaceOtherFile(path: string): Promise<void> {
  const file = await open(path, 'r').catch(() => undefined);
  if (file === undefined) return;
  const isReplaceable = await (async (): Promise<boolean> => {
    const stats = await file.stat();
    return stats.isFile() && (stats.size === 0 || (await versionOf(file)) !== undefined);
  })().finally(() => file.close());
  if (!isReplaceable)
    throw new InvalidInputError(`${path} exists, and is not a backup. Choose another name.`);
}

async function versionOf(file: FileHandle): Promise<number | undefined> {
  const start = new Uint8Array(32);
  await file.read(start, 0, start.length, 0);
  const [, version] = /^quorate backup (\d+)\n/.exec(decodeUtf8(start)) ?? [];
  return version === undefined ? undefined : Number(version);
}

/** Each page is checked before it is handed out, and the end before the pages finish. */
export async function readBackup<T>(
  path: string,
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
  const section = async <U>(read: (reader: Reader) => U): Promise<U | undefined> => {
    const length = new DataView((await take(lengthBytes)).buffer).getUint32(0);
    if (length > limits.maxFrameBytes) throw flawed('damaged');
    const body = await take(length);
    hash = chained(hash, body);
    if (toHex(await take(hashBytes)) !== hash) throw flawed('damaged');
    try {
      const reader = new Reader(body, 'backup');
      return length === 0 ? undefined : reader.end(read(reader));
    } catch (error) {
      throw error instanceof ProtocolError ? flawed('malformed') : error;
    }
  };
  async function* pages(): AsyncGenerator<Row[], void> {
    for (let page = await section(readRows); page; page = await section(readRows)) yield page;
  }
  try {
    const version = await versionOf(file).catch(cannotRead);
    if (version !== undefined && version > backupVersion) {
      throw new VersionError(
        `The backup ${path} has format ${version}, and this Quorate reads up to ${backupVersion}. Upgrade it.`,
      );
    }
    if (version !== backupVersion)
      throw new InvalidInputError(
        `${path} is not a backup. Give the file that \`quorate backup\` wrote.`,
      );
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
