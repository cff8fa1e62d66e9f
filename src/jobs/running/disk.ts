import { lstat, opendir, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { bytesPerMb } from './launch.ts';

const maxEntries = 200_000;
const bytesPerBlock = 512;

/**
 * The space that a directory's contents take, as `du` counts it: no holes, no symbolic links
 * followed, hard links once. Counting stops once it is past `enoughBytes`.
 */
export async function directoryBytes(directory: string, enoughBytes: number): Promise<number> {
  const unvisited = [directory];
  const linkedInodes = new Set<number>();
  let bytes = 0;
  let entries = 0;
  for (let next = unvisited.pop(); next !== undefined; next = unvisited.pop()) {
    try {
      for await (const { name } of await opendir(next)) {
        const path = join(next, name);
        if (++entries > maxEntries) return bytes;
        const stats = await lstat(path).catch(() => undefined);
        if (stats === undefined || linkedInodes.has(stats.ino)) continue;
        if (stats.isDirectory()) unvisited.push(path);
        else if (stats.nlink > 1) linkedInodes.add(stats.ino);
        bytes += process.platform === 'win32' ? stats.size : stats.blocks * bytesPerBlock;
        if (bytes > enoughBytes) return bytes;
      }
    } catch {
      // The job may remove or lock a directory while it is being counted.
    }
  }
  return bytes;
}

/** Out of inodes, or nearly out of space: a write fails a little before the last block goes. */
export async function isDiskFull(directory: string): Promise<boolean> {
  const space = await statfs(directory).catch(() => undefined);
  if (space === undefined) return false;
  const outOfBlocks = space.blocks > 0 && space.bavail * space.bsize < bytesPerMb;
  return outOfBlocks || (space.files > 0 && space.ffree === 0);
}
