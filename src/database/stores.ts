// A store's folder holds its rows, or says in which database they are.
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { LevelStore } from '../storage/level-store.ts';
import {
  type PostgresPointer,
  pointerFileName,
  readPointer,
  writePointer,
} from '../storage/postgres/pointer.ts';
import type { Store } from '../storage/store.ts';
import { countFileName } from '../storage/write-count.ts';
import { syncDirectory } from './home.ts';

type Postgres = typeof import('../storage/postgres/postgres-store.ts').PostgresStore;

const postgres = async (): Promise<Postgres> =>
  (await import('../storage/postgres/postgres-store.ts')).PostgresStore;

/** LevelDB writes `CURRENT` last when it makes a store. One that has lost it must not be made anew. */
export function hasStoreAt(path: string): boolean {
  return ['CURRENT', countFileName, pointerFileName].some((file) => existsSync(join(path, file)));
}

/** The rows go in the database at `address`, if one is given. */
export async function createStoreAt(path: string, address: string | undefined): Promise<Store> {
  const link = address === undefined ? undefined : await writePointer(path, address);
  const store = await openWith(path, link, true);
  for (const folder of link ? [path, dirname(path)] : [dirname(path)]) await syncDirectory(folder);
  return store;
}

export async function openStoreAt(path: string): Promise<Store> {
  return openWith(path, await readPointer(path), false);
}

async function openWith(
  path: string,
  link: PostgresPointer | undefined,
  create: boolean,
): Promise<Store> {
  return link ? (await postgres()).open(path, link) : LevelStore.open(path, { create });
}

export async function salvageStoreAt(
  path: string,
): Promise<{ store: Store; hasEveryWrite: boolean }> {
  const link = await readPointer(path);
  return link ? (await postgres()).salvage(path, link) : LevelStore.salvage(path);
}

/** If the database cannot be reached, the folder stays, so that the rows can still be found. */
export async function removeStoreAt(path: string): Promise<void> {
  const link = await readPointer(path);
  if (link) await (await (await postgres()).salvage(path, link)).store.destroy();
  await rm(path, { recursive: true, force: true });
}
