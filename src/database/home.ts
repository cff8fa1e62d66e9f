// Tells a replica's own directory from a copy of it, by what a copy cannot have: the same inodes,
// born at the same time. A disk image or a file system's snapshot keeps those, and shows as a fork.
import { open, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';

/** Empty, and never touched again: where no birth time is kept, Node gives that of the last change. */
const anchorFile = 'anchor';
const homeFile = 'home';

export const homeFiles: readonly string[] = [anchorFile, homeFile];

async function fingerprint(directory: string): Promise<string> {
  const ofDirectory = await stat(directory, { bigint: true });
  const ofAnchor = await stat(join(directory, anchorFile), { bigint: true });
  return `${ofDirectory.ino} ${ofAnchor.ino} ${ofAnchor.birthtimeNs}\n`;
}

/** Records that the replica lives here. The caller flushes the directory. */
export async function settleIn(directory: string): Promise<void> {
  for (const name of homeFiles) {
    await rm(join(directory, name), { force: true });
    const file = await open(join(directory, name), 'wx', 0o600);
    try {
      if (name === homeFile) await file.writeFile(await fingerprint(directory));
      await file.sync();
    } finally {
      await file.close();
    }
  }
}

export async function isAtHome(directory: string): Promise<boolean> {
  try {
    return (await readFile(join(directory, homeFile), 'utf8')) === (await fingerprint(directory));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return false;
    throw error;
  }
}
