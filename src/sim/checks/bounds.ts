// Holds every bounded answer against what had truly been acknowledged, on any machine, at that time.
import { demand, type History } from './history.ts';

export interface Limits {
  readonly numerical?: number;
  readonly order?: number;
  readonly stalenessMs?: number;
}

/** Times are ticks of the history, and `…Ms` those of the simulated world. */
export interface Addition {
  /** The key that only this write has, or the counter that all share. */
  readonly key: string;
  readonly machine: string;
  readonly by: number;
  readonly startedAt: number;
  id?: string;
  acknowledgedAt?: number;
  acknowledgedMs?: number;
  wasFinal?: boolean;
  /** The call failed, and said that nothing was recorded. */
  isRefused?: boolean;
}

export interface BoundedRead {
  readonly machine: string;
  readonly startedAt: number;
  readonly endedAt: number;
}

export interface Listing extends BoundedRead {
  readonly startedMs: number;
  readonly keys: ReadonlySet<string>;
  /** How many of them it called tentative. */
  readonly tentative: number;
}

export interface Sample extends BoundedRead {
  readonly value: number;
  readonly within: number;
}

/** Whether a write is owed to readers: one whose writer lost its rights, or its disk, may come to nothing. */
export type IsOwed = (machine: string) => boolean;

export function checkListings(
  { numerical, order, stalenessMs }: Limits,
  writes: readonly Addition[],
  listings: readonly Listing[],
  { outcomes }: History,
  isOwed: IsOwed,
): void {
  const isOneCopy = order === 0 && stalenessMs === 0;
  for (const { key, acknowledgedAt, wasFinal } of writes)
    demand(
      order !== 0 || acknowledgedAt === undefined || wasFinal,
      () => `${key} was answered while it was tentative`,
    );
  for (const listing of listings) {
    const { machine, startedAt, endedAt, startedMs, keys } = listing;
    const missing = writes.filter(
      (write) =>
        (write.acknowledgedAt ?? startedAt) < startedAt &&
        !keys.has(write.key) &&
        isOwed(write.machine),
    );
    const weight = missing.reduce((sum, { by }) => sum + Math.abs(by), 0);
    demand(
      weight <= (numerical ?? weight),
      () => `a read on ${machine} has a numerical error of ${weight}, over ${numerical}`,
    );
    for (const { key, acknowledgedMs = 0 } of missing) {
      const ageMs = startedMs - acknowledgedMs;
      demand(
        stalenessMs === undefined || (stalenessMs > 0 && ageMs <= stalenessMs),
        () => `a read on ${machine} is stale: it lacks ${key}, of ${ageMs} ms before`,
      );
    }
    const undecided = writes.filter(
      ({ key, id }) => keys.has(key) && id && (outcomes.get(id)?.at ?? endedAt) >= endedAt,
    ).length;
    const tentative = Math.max(undecided, listing.tentative);
    demand(
      tentative <= (order ?? tentative),
      () => `a read on ${machine} has an order error of ${tentative}, over ${order}`,
    );
    for (const { key, isRefused } of writes)
      demand(!(isRefused && keys.has(key)), () => `${key} was refused, yet ${machine} shows it`);
    for (const earlier of isOneCopy ? listings : [])
      demand(
        earlier.endedAt > startedAt || [...earlier.keys].every((key) => keys.has(key)),
        () => `a read of one copy on ${machine} went back in time`,
      );
  }
}

/** A write that is under way, or in doubt, may count or not. */
export function checkSamples(
  writes: readonly Addition[],
  samples: readonly Sample[],
  isOwed: IsOwed,
): void {
  for (const { machine, startedAt, endedAt, value, within } of samples) {
    let [least, most] = [0, 0];
    for (const write of writes) {
      if (write.isRefused || write.startedAt > endedAt) continue;
      const isSure = (write.acknowledgedAt ?? startedAt) < startedAt && isOwed(write.machine);
      least += isSure ? write.by : Math.min(0, write.by);
      most += isSure ? write.by : Math.max(0, write.by);
    }
    demand(
      value >= least - within && value <= most + within,
      () =>
        `${machine} gives the counter as ${value} ± ${within}, when it is from ${least} to ${most}`,
    );
  }
}
