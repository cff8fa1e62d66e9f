// The file that stands in a store's folder when its rows are in PostgreSQL.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, open, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { InvalidInputError, StorageError } from '../../base/errors.ts';

export const linkFileName = 'POSTGRES';

export interface PostgresLink {
  readonly address: string;
  /** Of the store, among those in that database. In decimal. */
  readonly id: string;
}

/** The message never repeats the input, which may hold a password. */
export function parseStoreAddress(input: unknown): string | undefined {
  if (input === undefined) return undefined;
  if (
    typeof input === 'string' &&
    /^postgres(ql)?:\/\/\S*$/.test(input) &&
    URL.canParse(input.replace('@/', '@localhost/'))
  )
    return input;
  throw new InvalidInputError(
    'A store is an address such as postgres://USER@HOST:5432/DATABASE, with % escapes for any odd character.',
  );
}

/** Without what may be a password. */
export const shownAddress = (address: string): string =>
  address.replace(/\?.*/, '').replace(/(\/\/[^:/]*):.*@/, '$1@');

/** Undefined if the store is an embedded one. */
export async function readLink(folder: string): Promise<PostgresLink | undefined> {
  const path = join(folder, linkFileName);
  if (!existsSync(path)) return undefined;
  try {
    const { address, id } = JSON.parse(await readFile(path, 'utf8'));
    if (!/^\d{1,18}$/.test(id)) throw new RangeError();
    return { address: parseStoreAddress(address ?? '') as string, id };
  } catch {
    throw new StorageError(
      `${path} must hold {"address": "postgres://…", "id": "NUMBER"}. Put the original back.`,
    );
  }
}

/** The file appears whole or not at all. */
export async function writeLink(folder: string, address: string): Promise<PostgresLink> {
  const link = { address, id: String(randomBytes(8).readBigUInt64BE() >> 5n) };
  const path = join(folder, linkFileName);
  await mkdir(folder, { recursive: true });
  const file = await open(`${path}.partial`, 'w', 0o600);
  await file
    .writeFile(`${JSON.stringify(link)}\n`)
    .then(() => file.sync())
    .finally(() => file.close());
  await rename(`${path}.partial`, path);
  return link;
}
