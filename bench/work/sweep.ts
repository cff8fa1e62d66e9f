import { itemAt } from '../harness/failure.ts';
import { perSecond, sum } from '../harness/statistics.ts';
import type { Pace, Tally } from '../load/drive.ts';
import { whole } from '../report/table.ts';

export interface Sweep {
  /** The best rate, and the level that gave it. */
  readonly rate: number;
  readonly inFlight: number;
  /** All that was done, the warm-up included. */
  readonly done: number;
  readonly detail: string;
}

/** Of loads that ran at the same time. */
export function together(tallies: readonly Tally[]): Tally {
  return {
    done: sum(tallies.map(({ done }) => done)),
    ms: Math.max(...tallies.map(({ ms }) => ms)),
  };
}

/** Warms up for `ms` at the middle level, then runs the load for `ms` at each level in flight. */
export async function sweep(
  levels: readonly number[],
  ms: number,
  load: (pace: Pace) => Promise<Tally>,
): Promise<Sweep> {
  let { done } = await load({ inFlight: itemAt(levels, levels.length >> 1), ms });
  const rates: { rate: number; inFlight: number }[] = [];
  for (const inFlight of levels) {
    const tally = await load({ inFlight, ms });
    done += tally.done;
    rates.push({ rate: perSecond(tally.done, tally.ms), inFlight });
  }
  return {
    ...rates.reduce((best, next) => (next.rate > best.rate ? next : best)),
    done,
    detail: rates.map(({ rate, inFlight }) => `${whole(rate)}/s at ${whole(inFlight)}`).join(', '),
  };
}

export function describeSweeps(ours: Sweep, theirs: Sweep | undefined): string {
  return `Quorate ${ours.detail}${theirs ? `; etcd ${theirs.detail}` : ''}`;
}
