import { type ContenderName, contenders } from './contenders.ts';
import { at } from './lists.ts';
import { measure } from './measure.ts';
import type { Schedule } from './model.ts';

/** Says what is running and how far it has got. It may throw, which ends the work. */
export type OnActivity = (activity: string, done: number, total: number) => void;

/** How a protocol did at the writers, on a schedule whose times are seconds. */
export interface Result {
  readonly name: ContenderName;
  /** For every write, in rising order; infinite if it was not committed. */
  readonly minutes: readonly number[];
  readonly medianMinutes: number;
  readonly p90Minutes: number;
  readonly committedShare: number;
  readonly discardedShare: number;
}

export async function compare(
  names: readonly ContenderName[],
  schedule: Schedule,
  onActivity?: OnActivity,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const name of names) {
    const { label, protocol } = contenders[name];
    const writeResults = await measure(protocol, schedule, (played) =>
      onActivity?.(label, played, schedule.events.length),
    );
    const minutes = [...Float64Array.from(writeResults, ({ atWriter }) => atWriter / 60).sort()];
    results.push({
      name,
      minutes,
      medianMinutes: at(minutes, minutes.length >> 1),
      p90Minutes: at(minutes, Math.floor(0.9 * minutes.length)),
      committedShare: minutes.filter(Number.isFinite).length / writeResults.length,
      discardedShare:
        writeResults.filter(({ isDiscarded }) => isDiscarded).length / writeResults.length,
    });
  }
  return results;
}
