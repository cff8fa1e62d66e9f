// The model that VVWV and Deno share: in each slice of time, each replica pulls from a random other.
import type { Random } from '../../sim/world/random.ts';
import { upTo } from '../lists.ts';
import type { Schedule, ScheduledEvent } from '../model.ts';

export type Pull = Extract<ScheduledEvent, { kind: 'pull' }>;

/** They happen one after another in a random order, so news can make several hops in a slice. */
export function randomPulls(connected: readonly number[], time: number, random: Random): Pull[] {
  if (connected.length < 2) return [];
  return random.shuffled(connected).map((to) => {
    let from = to;
    while (from === to) from = random.pick(connected);
    return { kind: 'pull', time, from, to };
  });
}

export type UpdateModel = 'uniform' | 'hot spot' | 'token' | 'roaming';

export interface Workload {
  readonly model: UpdateModel;
  readonly writes: number;
  /** Whether each write reads and sets one shared item, or has a key of its own. */
  readonly isOneObject?: boolean;
  /** Whether a write belongs to the slice whose pulls follow it, which takes about 1 off each delay. */
  readonly writesOpenSlice?: boolean;
  /** For each replica, in each slice. */
  readonly disconnectChance?: number;
}

const replicas = upTo(10);
const writeChance = 0.7;
const reconnectChance = 0.1;
const hotReplicas = 2;
const favouredChance = 0.9;
const handOverChance = 0.2;

/** VVWV's ten replicas of equal weight. Slices go on after the last write, so that all are decided. */
export function vvwvSchedule(workload: Workload, random: Random): Schedule {
  const { model, writes, isOneObject, writesOpenSlice, disconnectChance = 0 } = workload;
  const items = isOneObject ? { reads: [0], writes: [0] } : {};
  const hot = random.shuffled(replicas).slice(0, hotReplicas);
  let holder = random.pick(replicas);
  const pickWriter = (): number => {
    if (model === 'roaming') return holder;
    if (model === 'uniform' || !random.chance(favouredChance)) return random.pick(replicas);
    return model === 'token' ? holder : random.pick(hot);
  };

  const events: ScheduledEvent[] = [];
  const away = new Set<number>();
  let slicesLeft = disconnectChance > 0 ? 600 : 120;
  for (let time = 0, write = 0; slicesLeft > 0; time++) {
    for (const replica of replicas) if (random.chance(disconnectChance)) away.add(replica);
    const connected = replicas.filter((replica) => !away.has(replica));
    const pulls = randomPulls(connected, time, random);
    events.push(...pulls);
    // Only a replica that has just pulled from the holder is up to date.
    const heir = pulls.find(({ from }) => from === holder);
    if (heir && random.chance(handOverChance)) holder = heir.to;
    if (write === writes) slicesLeft--;
    else if (random.chance(writeChance)) {
      const slice = writesOpenSlice ? time + 1 : time;
      events.push({ kind: 'write', time: slice, write: write++, device: pickWriter(), ...items });
    }
    for (const replica of away) if (random.chance(reconnectChance)) away.delete(replica);
  }
  return { weights: replicas.map(() => 1), events };
}
