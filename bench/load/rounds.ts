import { timeMs } from '../harness/waiting.ts';
import type { Dataset } from './data.ts';

export interface Rounds {
  /** The writes in each. */
  readonly count: number;
  readonly warmUpMs: number;
}

/** Plays rounds until they have taken `warmUpMs`, and then one more. Gives the time of each. */
export async function timeRounds(
  { count, warmUpMs }: Rounds,
  prepare: (dataset: Dataset) => () => Promise<unknown>,
): Promise<number[]> {
  const times: number[] = [];
  for (let spentMs = 0; ; ) {
    const ms = await timeMs(prepare({ seed: `round ${times.length}`, count }));
    times.push(ms);
    if (spentMs >= warmUpMs) return times;
    spentMs += ms;
  }
}
