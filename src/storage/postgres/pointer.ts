// The pointer file. It lies in a store's folder when the rows are in PostgreSQL, and says where.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, open, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { InvalidInputError, StorageError } from '../../base/errors.ts';

export const pointerFileName = 'POSTGRES';

export interface PostgresPointer {
  readonly address: string;
  /** Identifies the store among those in that database. In decimal. */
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

/** The address without anything that may be a password. */
export const shownAddress = (address: string): string =>
  address.replace(/\?.*/, '').replace(/(\/\/[^:/]*):.*@/, '$1@');

/** Undefined if the store is an embedded one. */
export async function readPointer(folder: string): Promise<PostgresPointer | undefined> {
  const path = join(folder, pointerFileName);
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
export async function writePointer(folder: string, address: string): Promise<PostgresPointer> {
  const pointer = { address, id: String(randomBytes(8).readBigUInt64BE() >> 5n) };
  const path = join(folder, pointerFileName);
  await mkdir(folder, { recursive: true });
  const file = await open(`${path}.partial`, 'w', 0o600);
  await file
    .writeFile(`${JSON.stringify(pointer)}\n`)
    .then(() => file.sync())
    .finally(() => file.close());
  await rename(`${path}.partial`, path);
  return pointer;
}
