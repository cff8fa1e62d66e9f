import { chmod, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';

async function unlock(directory: string): Promise<void> {
  await chmod(directory, 0o700);
  for (const entry of await readdir(directory, { withFileTypes: true }))
    if (entry.isDirectory()) await unlock(join(directory, entry.name));
}

/** Removes a directory, including what a job has made read-only, as Go does with its module cache. */
export async function clear(directory: string): Promise<void> {
  const remove = (): Promise<void> => rm(directory, { recursive: true, force: true });
  await remove().catch(() => unlock(directory).then(remove));
}
