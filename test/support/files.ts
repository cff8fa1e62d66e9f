// Members with shared files, and folders on disk.
import { createCipheriv, createHash } from 'node:crypto';
import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { type Files, openFiles, type ReadOptions } from '../../src/files/index.ts';
import type { Database } from '../../src/index.ts';
import { collect, sync, workspace } from './spaces.ts';

export const digestOf = (bytes: Uint8Array | string) =>
  createHash('sha256').update(bytes).digest('hex');

/** The same for the same seed, and with nothing that repeats. */
export const noise = (length: number, seed = 'noise') =>
  createCipheriv('aes-256-ctr', Buffer.from(digestOf(seed), 'hex'), Buffer.alloc(16)).update(
    Buffer.alloc(length),
  );

export const bytesAt = async (files: Files, path: string, options?: ReadOptions) =>
  Buffer.concat(await collect(files.read(path, options)));

export const textAt = async (...inputs: Parameters<typeof bytesAt>) =>
  String(await bytesAt(...inputs));

/** Every file's text, by path. */
export async function textsIn(files: Files) {
  const all = (await files.status()).filter(({ kind }) => kind === 'file');
  return Object.fromEntries(
    await Promise.all(all.map(async ({ path }) => [path, await textAt(files, path)])),
  );
}

export async function memberOn(db: Database, folder: string) {
  const files = await openFiles(db);
  return {
    db,
    files,
    folder,
    at: (path: string) => join(folder, path),
    pass: (options?: Parameters<Files['syncFolder']>[1]) => files.syncFolder(folder, options),
    put(entries: Record<string, string | Uint8Array>) {
      for (const [path, data] of Object.entries(entries)) {
        mkdirSync(dirname(join(folder, path)), { recursive: true });
        writeFileSync(join(folder, path), data);
      }
    },
  };
}

export type Member = Awaited<ReturnType<typeof memberOn>>;

export async function team<const Names extends string[]>(...names: Names) {
  const place = workspace();
  const all = (await place.space(names)) as Database[];
  const members = await Promise.all(all.map((db) => memberOn(db, place.path(`${db.name}-folder`))));
  return { place, members: members as { [Index in keyof Names]: Member } };
}

/** Each with each, twice over. */
export async function meet(...members: Member[]) {
  for (let lap = 0; lap < 2; lap++)
    for (const [index, one] of members.entries())
      for (const other of members.slice(index + 1)) await sync(one.db, other.db);
}

/** Brings the folders in step. */
export async function share(...members: Member[]) {
  for (const { pass } of members) await pass();
  await meet(...members);
  return Promise.all(members.map(({ pass }) => pass()));
}

/** A file's text or digest, a link's target after an arrow, or a slash for an empty directory. */
export function contentsOf(folder: string, top = ''): Record<string, string> {
  const found: Record<string, string> = {};
  for (const name of readdirSync(join(folder, top))) {
    const [path, onDisk] = [join(top, name), join(folder, top, name)];
    const stats = lstatSync(onDisk);
    if (stats.isSymbolicLink()) found[path] = `-> ${readlinkSync(onDisk)}`;
    else if (stats.isFile())
      found[path] =
        stats.size > 100 ? digestOf(readFileSync(onDisk)) : readFileSync(onDisk, 'latin1');
    else if (readdirSync(onDisk).length === 0) found[path] = '/';
    else Object.assign(found, contentsOf(folder, path));
  }
  return found;
}
