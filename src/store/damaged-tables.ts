// classic-level never has LevelDB check its tables. A row's own checksum shows a wrong value, but a
// damaged key, index or filter hides the row or shows an older one, and can crash the process.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fenceOffDamage } from './table-format.ts';

export const isTable = (name: string): boolean => /^\d+\.(ldb|sst)$/.test(name);

export const tableNumber = (name: string): number => Number.parseInt(name, 10);

/** By name, each with its damage fenced off. It reads the newest first, and stops after `maxBytes`. */
export async function damagedTables(
  path: string,
  maxBytes: number = Number.POSITIVE_INFINITY,
): Promise<Map<string, Uint8Array>> {
  const names = (await readdir(path)).filter(isTable);
  const found = new Map<string, Uint8Array>();
  let bytes = 0;
  for (const name of names.sort((a, b) => tableNumber(b) - tableNumber(a))) {
    if (bytes >= maxBytes) break;
    const table = await readFile(join(path, name)).catch(unlessCompactedAway);
    bytes += table?.length ?? 0;
    const fenced = table && fenceOffDamage(table);
    if (fenced) found.set(name, fenced);
  }
  return found;
}

function unlessCompactedAway(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
}
