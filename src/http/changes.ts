// Changes as server-sent events. An event's id is the last slot of which the client has had everything.
import { InvalidInputError, WatchOverflowError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import type { Key } from '../machine/keys.ts';
import type { Value } from '../machine/value.ts';
import type { Call } from './call.ts';
import { EventStream, keepAliveMs } from './event-stream.ts';
import { jsonText } from './reads.ts';
import { CompactedError, missedChanges } from './replay.ts';

interface ResumePoint {
  readonly slot: number;
  /** Absent if the client gave a bare slot. */
  readonly space: string | undefined;
}

export async function streamChanges(call: Call): Promise<void> {
  const { db, exchange, query } = call;
  const isTentative = query.choice('view', ['committed', 'tentative']) === 'tentative';
  const range = query.range();
  // The header wins: a client that reconnects by itself repeats its first URL.
  const from = parseResumePoint(exchange.header('last-event-id') || query.text('since'));
  const { space } = await db.status();
  if (exchange.cancelled) throw exchange.cancelled;

  const watcher = (isTentative ? db : db.committed).watch<Value, Key>(range);
  const start = watcher.slot;
  const stream = new EventStream(exchange, call.checkToken);
  const idOf = (slot: number): string => `${slot}@${space}`;
  let isLive = false;
  const timer = setInterval(
    () => stream.keepAlive(isLive ? idOf(watcher.slot) : undefined),
    keepAliveMs,
  );
  exchange.onCancel = () => {
    void watcher.return?.();
    stream.interrupt();
  };

  /** Gives the reason, if what the client missed cannot be told. */
  const catchUp = async (point: ResumePoint): Promise<string | undefined> => {
    if ((point.space ?? space) !== space) return 'The id is from another space.';
    if (isTentative) return 'Tentative changes are not kept, so only view=committed resumes.';
    if (db.hasShards)
      return 'Each shard has a log of its own, so a stream over shards does not resume.';
    if (point.slot > start) return 'This replica has not yet reached that slot.';
    try {
      for await (const { change, done } of missedChanges(db, range, point.slot)) {
        await stream.send('change', idOf(done), jsonText(change));
        if (exchange.cancelled) break;
      }
      return undefined;
    } catch (error) {
      if (error instanceof CompactedError) return error.message;
      throw error;
    }
  };

  try {
    const gap = from && (await catchUp(from));
    if (gap)
      await stream.send('reset', idOf(start), jsonText({ reason: `${gap} List the keys again.` }));
    await stream.send('ready', idOf(start), jsonText({ slot: start }));
    isLive = true;
    for await (const change of watcher)
      await stream.send('change', idOf(watcher.slot), jsonText(change));
  } catch (error) {
    // The client comes back with its last id, and gets the rest from the log.
    if (!(error instanceof WatchOverflowError)) throw error;
  } finally {
    clearInterval(timer);
    void watcher.return?.();
    await stream.flush();
    stream.end();
  }
}

function parseResumePoint(text: string | undefined): ResumePoint | undefined {
  if (text === undefined) return undefined;
  const [, slot, space] = /^(\d{1,14})(?:@([0-9a-f]+))?$/.exec(text) ?? [];
  if (slot !== undefined) return { slot: Number(slot), space };
  throw new InvalidInputError(
    `Last-Event-ID and "since" take the id of an event, or a slot's number, not ${quoted(text)}.`,
  );
}
