// Requests with many answers. Each export runs in the process that holds the store, and becomes
// `access.stream('name', …)` in every command. `resuming.ts` continues them under a new holder.
import { throwIfAborted } from '../../base/waiting.ts';
import type {
  Change,
  Entry,
  ListOptions,
  LogEntry,
  LogOptions,
  RangeOptions,
  Rejection,
} from '../../database/types.ts';
import type { Database, SubscribeOptions } from '../../index.ts';
import type { Key } from '../../machine/keys.ts';
import type { Value } from '../../machine/value.ts';
import { clientFor, type ViewRequest, viewOf } from './request-options.ts';

export { syncFolder } from './files.ts';
export { jobLogs, jobOutput, work } from './jobs.ts';

export type ListRequest = Omit<ListOptions, 'signal'> & ViewRequest;

export function list(
  database: Database,
  { committed, local, fresh, session, timeoutMs, ...options }: ListRequest,
  signal: AbortSignal,
): AsyncIterable<Entry<Value, Key>> {
  const client = clientFor(database, { session, timeoutMs });
  return viewOf(client, { committed, local, fresh }).list({ ...options, signal });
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

export async function* subscribe(
  database: Database,
  { key, ...options }: SubscribeOptions & { key: string },
  signal: AbortSignal,
): AsyncGenerator<number, void> {
  const subscription = await database.bounds.subscribe(key, { ...options, signal });
  try {
    yield* subscription;
    // Ended by the holder's going: the command subscribes again under the next.
    throwIfAborted(signal, 'subscribing');
  } finally {
    await subscription.close();
  }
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
  const view = committed ? database.committed : database.local;
  const changes = view.watch({ ...range, signal });
  yield { type: 'start' };
  for await (const entry of view.list({ ...range, limit: maxEntries, signal })) {
    yield { type: 'entry', entry };
  }
  yield { type: 'listed' };
  for await (const change of changes) yield { type: 'change', change };
}
