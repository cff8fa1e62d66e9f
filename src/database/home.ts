// Tells a replica's own directory from a copy of it, by what a copy cannot have: the same inodes,
// born at the same time. A disk image or a file system's snapshot keeps those, and shows as a fork.
import { open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { toHex } from '../base/bytes.ts';
import { randomBytes } from '../base/crypto.ts';
import type { Store } from '../storage/store.ts';

const homeFile = 'home';
const partialHomeFile = 'home.partial';
/** An anchor is empty, and never touched again: where no birth time is kept, Node gives that of the last change. */
const anchorPattern = /^anchor-[0-9a-f]{8}/;

export function isHomeFile(name: string): boolean {
  return name === homeFile || name === partialHomeFile || anchorPattern.test(name);
}

async function fingerprint(directory: string, anchor: string): Promise<string> {
  const ofDirectory = await stat(directory, { bigint: true });
  const ofAnchor = await stat(join(directory, anchor), { bigint: true });
  return `${anchor} ${ofDirectory.ino} ${ofAnchor.ino} ${ofAnchor.birthtimeNs}\n`;
}

/**
 * Records that the replica lives here. Each call takes a new anchor, so that a copy from before it
 * is known as one even if it is put back in this very directory.
 */
export async function settleIn(directory: string): Promise<void> {
  const anchor = `anchor-${toHex(randomBytes(4))}`;
  await (await open(join(directory, anchor), 'wx', 0o600)).close();
  try {
    const file = await open(join(directory, partialHomeFile), 'w', 0o600);
    try {
      await file.writeFile(await fingerprint(directory, anchor));
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(join(directory, partialHomeFile), join(directory, homeFile));
  } catch (error) {
    await rm(join(directory, anchor), { force: true });
    throw error;
  }
  await syncDirectory(directory);
  for (const name of await readdir(directory))
    if (anchorPattern.test(name) && name !== anchor)
      await rm(join(directory, name), { force: true });
}

/** The replicas that applications keep, two levels down, have moved with the directory. */
export async function settleNestedIn(apps: string): Promise<void> {
  const foldersIn = async (path: string): Promise<string[]> =>
    (await readdir(path).catch(() => [])).map((name) => join(path, name));
  for (const app of await foldersIn(apps))
    for (const nested of await foldersIn(app))
      if ((await foldersIn(nested)).includes(join(nested, homeFile))) await settleIn(nested);
}

export async function isAtHome(directory: string): Promise<boolean> {
  try {
    const recorded = await readFile(join(directory, homeFile), 'utf8');
    const [anchor] = anchorPattern.exec(recorded) ?? [];
    return anchor !== undefined && recorded === (await fingerprint(directory, anchor));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return false;
    throw error;
  }
}

/** Takes a new anchor before the first write, and after the last. A full disk may prevent that, and no more. */
export function anchored(store: Store, directory: string): Store {
  let hasWritten = false;
  const renew = (): Promise<void> => settleIn(directory).catch(() => {});
  return {
    ...store,
    async write(batch) {
      if (!hasWritten) await renew();
      hasWritten = true;
      await store.write(batch);
    },
    async close() {
      await store.close();
      if (hasWritten) await renew();
      hasWritten = false;
    },
  };
}

/** A new file is durable only once the directory that names it is. Windows has no such call. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(path, 'r');
  await handle.sync().finally(() => handle.close());
}
