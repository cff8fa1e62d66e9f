import type { Environment } from '../base/environment.ts';
import type { Database } from '../database/database.ts';
import type { BranchJson, MutationJson } from '../machine/transaction-json.ts';
import type { CachePolicy } from './cache-policy.ts';
import type { ContentStore } from './chunks/content-store.ts';
import type { LocalRows } from './chunks/local-rows.ts';
import type { FileMetadata } from './metadata/metadata.ts';

/** What all of one replica's file machinery works on. */
export interface Parts {
  readonly db: Database;
  readonly environment: Environment;
  readonly metadata: FileMetadata;
  readonly contentStore: ContentStore;
  readonly cachePolicy: CachePolicy;
  readonly rows: LocalRows;
}

export const filesPerWrite = 250;
const maxWriteBytes = 1 << 20;

function roughSizeOf(value: unknown): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length + 4;
  let bytes = 8;
  if (typeof value === 'object' && value !== null)
    for (const part of Object.values(value)) bytes += 8 + roughSizeOf(part);
  return bytes;
}

/** Splits work into groups that each fit in a transaction. */
export function* inGroups<T>(
  items: readonly T[],
  most: number = filesPerWrite,
): Generator<T[], void> {
  let [group, bytes]: [T[], number] = [[], 0];
  for (const item of items) {
    group.push(item);
    bytes += roughSizeOf(item);
    if (group.length < most && bytes < maxWriteBytes) continue;
    yield group;
    [group, bytes] = [[], 0];
  }
  if (group.length > 0) yield group;
}

/** Submits maintenance steps that any member may take. If another took them first, the write does nothing and is not rejected. */
export async function attempt({ db }: Parts, steps: readonly BranchJson[]): Promise<void> {
  const conditions = steps.flatMap((step) => step.if ?? []);
  const then: MutationJson[] = steps.flatMap((step) => step.then ?? []);
  await db.submit({ if: conditions, then, else: { then: [] } });
}
