// classic-level never has LevelDB check its tables. A row's own checksum shows a wrong value, but a
// damaged key, index or filter hides the row or shows an older one, and can crash the process.
import { readSync } from 'node:fs';
import { open, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { maskDamagedBlocks } from './table-format.ts';

export const isTable = (name: string): boolean => /^\d+\.(ldb|sst)$/.test(name);

export const tableNumber = (name: string): number => Number.parseInt(name, 10);

/** Lists the tables that were found sound, each with a checksum that is far quicker to check again. */
const soundList = 'SOUND';

/**
 * Returns the damaged tables by name, with their bad blocks masked. It reads the newest first, and stops after `maxBytes`.
 * With `remembers`, it notes which were sound.
 */
export async function damagedTables(
  path: string,
  {
    maxBytes = Number.POSITIVE_INFINITY,
    remembers = false,
  }: { maxBytes?: number; remembers?: boolean } = {},
): Promise<Map<string, Uint8Array>> {
  const names = (await readdir(path)).filter(isTable);
  const listed = await readFile(join(path, soundList), 'latin1').catch(() => '');
  const wereSound = new Set(listed.split('\n'));
  const sound: string[] = [];
  const found = new Map<string, Uint8Array>();
  const chunk = new Uint8Array(128 << 10);
  let bytes = 0;
  for (const name of names.sort((a, b) => tableNumber(b) - tableNumber(a))) {
    if (bytes >= maxBytes) break;
    const file = await open(join(path, name)).catch(unlessCompactedAway);
    if (file === undefined) continue;
    try {
      const { size, checksum } = checksumOf(file.fd, chunk);
      const line = `${name} ${size} ${checksum}`;
      const fenced = wereSound.has(line) ? undefined : maskDamagedBlocks(await file.readFile());
      if (fenced) found.set(name, fenced);
      else sound.push(line);
      bytes += size;
    } finally {
      await file.close();
    }
  }
  // The list only saves time, so a disk that cannot take it changes nothing.
  if (remembers && sound.join('\n') !== listed)
    await writeFile(join(path, soundList), sound.join('\n')).catch(() => {});
  return found;
}

/** Through one small buffer: filling fresh memory would cost several times the checksum. */
function checksumOf(descriptor: number, chunk: Uint8Array): { size: number; checksum: number } {
  for (let size = 0, checksum = 0; ; ) {
    const length = readSync(descriptor, chunk, 0, chunk.length, size);
    if (length === 0) return { size, checksum };
    checksum = crc32(chunk.subarray(0, length), checksum);
    size += length;
  }
}

function unlessCompactedAway(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
}
