// Requests with many answers. Each export runs in the process that holds the store, and becomes
// `access.stream('name', …)` in every command. `resuming.ts` continues them under a new holder.
import type {
  Change,
  Entry,
  ListOptions,
  LogEntry,
  LogOptions,
  RangeOptions,
  Rejection,
} from '../../database/types.ts';
import type { Database } from '../../index.ts';
import type { Key } from '../../state/keys.ts';
import type { Value } from '../../state/value.ts';

export type ListRequest = Omit<ListOptions, 'signal'> & { committed?: boolean };

export function list(
  database: Database,
  { committed, ...options }: ListRequest,
  signal: AbortSignal,
): AsyncIterable<Entry<Value, Key>> {
  return (committed ? database.committed : database).list({ ...options, signal });
}

export function log(
  database: Database,
  options: Omit<LogOptions, 'signal'>,
  signal: AbortSignal,
): AsyncIterable<LogEntry> {
  return database.log({ ...options, signal });
}

export function rejections(database: Database): AsyncIterable<Rejection> {
  return database.rejections();
}

export type WatchRequest = RangeOptions & { committed?: boolean };

export type WatchEvent =
  | { type: 'start' }
  | { type: 'entry'; entry: Entry<Value, Key> }
  | { type: 'listed' }
  | { type: 'change'; change: Change<Value, Key> };

/** Up to `maxEntries` of what the range holds now, then every change since before that listing. */
export async function* watch(
  database: Database,
  { committed, maxEntries, ...range }: WatchRequest & { maxEntries: number },
  signal: AbortSignal,
): AsyncGenerator<WatchEvent, void> {
  const view = committed ? database.committed : database;
  const changes = view.watch({ ...range, signal });
  yield { type: 'start' };
  for await (const entry of view.list({ ...range, limit: maxEntries, signal })) {
    yield { type: 'entry', entry };
  }
  yield { type: 'listed' };
  for await (const change of changes) yield { type: 'change', change };
}
