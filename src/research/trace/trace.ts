import { present } from '../../base/assert.ts';
import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { counted, grouped } from '../../base/words.ts';
import type { Schedule, ScheduledEvent } from '../model.ts';

/** Two named devices meet, at a time in seconds. */
export interface Contact {
  readonly time: number;
  readonly a: string;
  readonly b: string;
}

/** Every device runs a real replica in this process, and each stores every write. */
export const traceLimits = { devices: 500, contacts: 1_000_000, writes: 5_000 } as const;

export const defaultWriteEvery = 60;

export interface Setting {
  readonly voters: number;
  readonly lost: number;
  /** In contacts. */
  readonly writeEvery: number;
}

export interface Plan {
  readonly schedule: Schedule;
  /** By device, best connected first. */
  readonly names: readonly string[];
  /** Without those of lost devices. */
  readonly contacts: number;
  readonly writes: number;
}

/** Best connected first; ties in order of appearance. */
export function rankDevices(contacts: readonly Contact[]): string[] {
  const counts = new Map<string, number>();
  for (const { a, b } of contacts) {
    for (const name of [a, b]) counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  return [...counts].sort(([, a], [, b]) => b - a).map(([name]) => name);
}

/** Writes stop halfway through the contacts, so that the last has time to commit. */
export function planTrace(
  contacts: readonly Contact[],
  { voters, lost, writeEvery }: Setting,
): Plan {
  const names = rankDevices(contacts);
  if (voters > names.length) {
    throw new InvalidInputError(
      `--voters is ${voters}, but only ${counted(names.length, 'device')} have contacts.`,
    );
  }
  if (lost > voters) {
    throw new InvalidInputError(`--lost is ${lost}, but there are only ${voters} voters to lose.`);
  }
  const ranks = new Map(names.map((name, rank) => [name, rank]));
  const rankOf = (name: string): number => present(ranks.get(name), 'every device is ranked');
  const left = contacts.filter(({ a, b }) => rankOf(a) >= lost && rankOf(b) >= lost);
  if (left.length === 0) {
    throw new InvalidInputError(
      `Every contact involves a lost device, so with --lost ${lost} nobody meets and there is nothing to simulate.`,
    );
  }
  if (left.length / 2 / writeEvery > traceLimits.writes) {
    throw new LimitError(
      `That makes more than ${grouped(traceLimits.writes)} writes. Give --write-every ${Math.ceil(left.length / 2 / traceLimits.writes)} or more.`,
    );
  }

  const events: ScheduledEvent[] = [];
  let writes = 0;
  for (const [index, contact] of left.entries()) {
    const [time, a, b] = [contact.time, rankOf(contact.a), rankOf(contact.b)];
    if (index % writeEvery === 0 && index < left.length / 2) {
      events.push({ kind: 'write', time, write: writes, device: writes % 2 === 0 ? b : a });
      writes++;
    }
    events.push({ kind: 'sync', time, a, b });
  }
  const weights = names.map((_, rank) => (rank < voters ? 1 : 0));
  return { schedule: { weights, events }, names, contacts: left.length, writes };
}
