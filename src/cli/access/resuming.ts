// Finite streams that go on where they stopped when their holder goes away.
import type { Entry, LogEntry, Rejection } from '../../database/types.ts';
import type { Key } from '../../machine/keys.ts';
import type { Value } from '../../machine/value.ts';
import type { Context } from '../command.ts';
import type { Access } from './access.ts';
import type { ListRequest } from './streams.ts';

/** One snapshot of the range, unless the holder changes midway: then the user is told. */
export async function* readEntries(
  { access, output }: Pick<Context, 'access' | 'output'>,
  request: ListRequest,
): AsyncGenerator<Entry<Value, Key>, void> {
  let last: Key | undefined;
  let count = 0;
  const rest = (): ListRequest => {
    if (last === undefined) return request;
    output.note('The store changed hands during this listing. The rest shows a later moment.');
    const limit = request.limit === undefined ? undefined : request.limit - count;
    return { ...request, limit, [request.reverse ? 'lt' : 'gt']: last };
  };
  for await (const entry of access.stream('list', rest)) {
    last = entry.key;
    count++;
    yield entry;
  }
}

export async function* readLog(access: Access, since = 0): AsyncGenerator<LogEntry, void> {
  // The log can be entered only at the start of a slot, so part of one may come twice.
  let slot = since + 1;
  let seenInSlot = 0;
  let repeats = 0;
  const rest = (): { since: number } => {
    repeats = seenInSlot;
    return { since: slot - 1 };
  };
  for await (const entry of access.stream('log', rest)) {
    // Skip the entries that were already yielded, unless their slot has been compacted meanwhile.
    if (entry.slot === slot && repeats-- > 0) continue;
    seenInSlot = entry.slot === slot ? seenInSlot + 1 : 1;
    slot = entry.slot;
    yield entry;
  }
}

export async function* readRejections(access: Access): AsyncGenerator<Rejection, void> {
  const seen = new Set<string>();
  for await (const rejection of access.stream('rejections', () => undefined)) {
    if (seen.has(rejection.id)) continue;
    seen.add(rejection.id);
    yield rejection;
  }
}
