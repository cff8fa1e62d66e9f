// The committed changes that a client missed, from the log. The log holds writes and not their results.
import { inRange, type KeyRange } from '../base/range.ts';
import type { Database } from '../database/database.ts';
import type { Change, LogEntry, RangeOptions } from '../database/types.ts';
import { type Key, parseKey, parseRange, type StateKey, userKey } from '../machine/keys.ts';
import type { BranchJson, MutationJson } from '../machine/transaction-json.ts';
import type { Value } from '../machine/value.ts';

/** What one stream may spend on knowing which write to a key is the last. */
const maxIndexBytes = 2 << 20;
const bytesPerIndexEntry = 60;

export class CompactedError extends Error {}

interface Missed {
  /** With `latest`, the value is what the key holds now, which later writes may have had a part in. */
  readonly change: Change<Value, Key> & { latest?: true };
  /** The last slot whose changes have all been sent, once this one is. */
  readonly done: number;
}

interface Write {
  readonly slot: number;
  readonly id: string;
  readonly key: StateKey;
  readonly mutation: MutationJson;
}

/**
 * Each committed write to the range after slot `since`, up to the moment of the first `next()`.
 * A key's last change takes its value from the store.
 */
export async function* missedChanges(
  db: Database,
  range: RangeOptions,
  since: number,
): AsyncGenerator<Missed, void> {
  const keys = parseRange(range);
  const now = db.committed.snapshot();
  try {
    const { count, lastWrites } = await survey(writesSince(db, keys, since));
    if (count === 0) return;
    let held: { change: Missed['change']; slot: number } | undefined;
    let index = 0;
    for await (const { slot, id, key, mutation } of writesSince(db, keys, since)) {
      // One behind, because only the next write shows that a slot is complete.
      if (held) yield { change: held.change, done: slot - 1 };
      const last = lastWrites.get(key);
      const isPlain = 'put' in mutation || 'delete' in mutation;
      const isAsWritten = isPlain && last !== undefined && index < last;
      const shown = userKey(key);
      const value = isAsWritten ? (mutation as { value?: Value }).value : await now.get(shown);
      const change = { key: shown, value, committed: true, status: 'committed' as const, id };
      held = { change: isAsWritten || index === last ? change : { ...change, latest: true }, slot };
      if (++index === count) break;
    }
    // The last change's slot may be only partly applied, so it does not count as done.
    if (held) yield { change: held.change, done: held.slot - 1 };
  } finally {
    now.close();
  }
}

async function survey(
  writes: AsyncIterable<Write>,
): Promise<{ count: number; lastWrites: Map<StateKey, number> }> {
  const lastWrites = new Map<StateKey, number>();
  let bytes = 0;
  let count = 0;
  for await (const { key } of writes) {
    const isKnown = lastWrites.has(key);
    if (!isKnown) bytes += key.length + bytesPerIndexEntry;
    if (isKnown || bytes <= maxIndexBytes) lastWrites.set(key, count);
    count++;
  }
  return { count, lastWrites };
}

async function* writesSince(
  db: Database,
  keys: KeyRange,
  since: number,
): AsyncGenerator<Write, void> {
  const log = db.log({ since });
  try {
    let next = await log.next();
    // Asked once the log's snapshot is taken, so that no compaction can slip in between.
    if ((await db.status()).logStart > since)
      throw new CompactedError('The log no longer reaches back that far.');
    for (; !next.done; next = await log.next()) {
      const { slot, id } = next.value;
      for (const [key, mutation] of mutationsOf(next.value))
        if (inRange(key, keys)) yield { slot, id, key, mutation };
    }
  } finally {
    await log.return();
  }
}

/** The last mutation of each key, in the branch that applied. */
function mutationsOf(entry: LogEntry): Map<StateKey, MutationJson> {
  const mutations = new Map<StateKey, MutationJson>();
  if (entry.kind !== 'transaction' || entry.status !== 'committed' || entry.repeat)
    return mutations;
  let branch: BranchJson | undefined = entry.transaction;
  for (let skipped = 0; skipped < (entry.alternative ?? 0); skipped++) branch = branch?.else;
  for (const mutation of branch?.then ?? []) {
    if ('call' in mutation)
      throw new CompactedError(
        'A procedure has run since, and the log does not keep what it changed.',
      );
    const key = keyOf(mutation);
    if (key !== undefined) mutations.set(parseKey(key), mutation);
  }
  return mutations;
}

function keyOf(mutation: MutationJson): Key | undefined {
  if ('put' in mutation) return mutation.put;
  if ('delete' in mutation) return mutation.delete;
  if ('add' in mutation) return mutation.add;
  return 'patch' in mutation ? mutation.patch : undefined;
}
