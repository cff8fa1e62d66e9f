import { equalBytes } from '../../base/bytes.ts';
import type { Database } from '../../database/database.ts';
import type { Reader } from '../../database/reader.ts';
import type { Entry } from '../../database/types.ts';
import { reservedText } from '../../machine/keys.ts';
import type { Value } from '../../machine/value.ts';
import { asWorkerRow, type Kind, keyOf, prefixOf, type WorkerRow } from './rows.ts';

export async function* rowsOf(
  view: Reader,
  kind: Kind,
  start = '',
): AsyncGenerator<Entry<Value, string>, void> {
  for await (const entry of view.list<Value, Uint8Array>({
    prefix: keyOf(kind, start),
    keyEncoding: 'bytes',
  }))
    yield { ...entry, key: reservedText(entry.key).slice(prefixOf(kind).length) };
}

/** The workers whose lease is not known to have ended. */
export async function livingWorkers(db: Database): Promise<WorkerRow[]> {
  const rows: WorkerRow[] = [];
  for await (const { key, value } of rowsOf(db.committed, 'worker')) {
    const row = asWorkerRow(value);
    if (row?.profile.id === key) rows.push(row);
  }
  // Read the leases after the rows: a row is written under its lease, so a lease that is missing now has ended.
  const leased = new Map((await db.leases.list()).map(({ fence, key }) => [fence, key]));
  return rows.filter(({ fence, profile }) => {
    const key = leased.get(fence);
    return key instanceof Uint8Array && equalBytes(key, keyOf('worker', profile.id));
  });
}

export async function namesIn(db: Database): Promise<(id: string) => string> {
  const names = new Map((await db.members.list()).members.map(({ id, name }) => [id, name]));
  return (id) => names.get(id) ?? id;
}
