import { setImmediate } from 'node:timers/promises';
import { at } from './lists.ts';
import type { OnProgress, Protocol, Schedule } from './model.ts';

/** How one write fared. Delays are in the schedule's unit, and infinite if there was no commit. */
export interface Fate {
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
): Promise<Fate[]> {
  // Lets a signal in between runs, however short they are.
  await setImmediate();
  onProgress?.(0);
  const writes = schedule.events.filter((event) => event.kind === 'write');
  const fates = writes.map(() => ({
    atWriter: Number.POSITIVE_INFINITY,
    delays: [] as number[],
    isDiscarded: false,
  }));
  await protocol(
    schedule,
    ({ write, device, time, committed }) => {
      const [made, fate] = [at(writes, write), at(fates, write)];
      if (committed) fate.delays.push(time - made.time);
      if (device !== made.device) return;
      if (committed) fate.atWriter = time - made.time;
      else fate.isDiscarded = true;
    },
    onProgress,
  );
  return fates;
}
