// Deno's planned disconnections: a device syncs with a proxy as it leaves, and again once it is back.
import type { Random } from '../../sim/world/random.ts';
import { at, upTo } from '../lists.ts';
import type { Schedule, ScheduledEvent } from '../model.ts';
import { randomPulls } from './slices.ts';

/**
 * The syncs that carry a loan spread news too, so `syncs only` has them without the loans. A holder
 * that leaves takes borrowed seats with it, unless they are `passed on`.
 */
export type Proxies = 'none' | 'syncs only' | 'lent' | 'passed on';

export interface Absences {
  readonly replicas: number;
  readonly slices: number;
  /** For each connected replica, in each slice. */
  readonly chance: number;
  /** In slices. */
  readonly duration: number;
}

const slicesPerWrite = 20;

/** `proxies` changes no random draw, so a seed gives the same absences, pulls and writers with each. */
export function absenceSchedule(absences: Absences, proxies: Proxies, random: Random): Schedule {
  const { slices, chance, duration } = absences;
  const replicas = upTo(absences.replicas);
  const holders = [...replicas];
  const backAt = replicas.map(() => 0);
  const events: ScheduledEvent[] = [];
  const meet = (time: number, from: number, to: number, seats: readonly number[]): void => {
    if (proxies === 'none') return;
    for (const seat of seats) {
      holders[seat] = to;
      if (proxies !== 'syncs only') events.push({ kind: 'hand over', time, seat, from, to });
    }
    events.push({ kind: 'sync', time, a: from, b: to });
  };

  for (let time = 0, write = 0; time < slices; time++) {
    const isConnected = (replica: number): boolean => at(backAt, replica) <= time;
    for (const [seat, holder] of holders.entries()) {
      if (holder !== seat && isConnected(seat) && isConnected(holder))
        meet(time, holder, seat, [seat]);
    }
    const leavers = replicas.filter((replica) => isConnected(replica) && random.chance(chance));
    for (const leaver of leavers) backAt[leaver] = time + duration;
    const connected = replicas.filter(isConnected);
    if (connected.length === 0) continue;
    for (const leaver of leavers) {
      const held = replicas.filter((seat) => holders[seat] === leaver);
      const seats = held.filter((seat) => seat === leaver || proxies === 'passed on');
      meet(time, leaver, random.pick(connected), seats);
    }
    if (time % slicesPerWrite === 0)
      events.push({ kind: 'write', time, write: write++, device: random.pick(connected) });
    events.push(...randomPulls(connected, time, random));
  }
  return { weights: replicas.map(() => 1), events, isOneAtATime: true };
}
