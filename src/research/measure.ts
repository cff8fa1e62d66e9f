import { setImmediate } from 'node:timers/promises';
import { at } from './lists.ts';
import type { OnProgress, Protocol, Schedule } from './model.ts';

/** What became of one write. Delays are in the schedule's unit, and infinite if there was no commit. */
export interface WriteResult {
  readonly atWriter: number;
  /** At each device that committed it, soonest first. */
  readonly delays: readonly number[];
  /** Whether its writer learned that it was rejected or discarded. */
  readonly isDiscarded: boolean;
}

export async function measure(
  protocol: Protocol,
  schedule: Schedule,
  onProgress?: OnProgress,
): Promise<WriteResult[]> {
  // Yields to the event loop between runs, so that Ctrl-C works, however short they are.
  await setImmediate();
  onProgress?.(0);
  const writes = schedule.events.filter((event) => event.kind === 'write');
  const writeResults = writes.map(() => ({
    atWriter: Number.POSITIVE_INFINITY,
    delays: [] as number[],
    isDiscarded: false,
  }));
  await protocol(
    schedule,
    ({ write, device, time, committed }) => {
      const [made, writeResult] = [at(writes, write), at(writeResults, write)];
      if (committed) writeResult.delays.push(time - made.time);
      if (device !== made.device) return;
      if (committed) writeResult.atWriter = time - made.time;
      else writeResult.isDiscarded = true;
    },
    onProgress,
  );
  return writeResults;
}
