import type { WriteEvent } from '../model.ts';
import type { Timetable } from './timetable.ts';

/** Whether `writer` sets an item that `user` reads or sets. */
export function touchesWritesOf(user: WriteEvent, writer: WriteEvent): boolean {
  return (writer.writes ?? []).some(
    (item) => user.reads?.includes(item) || user.writes?.includes(item),
  );
}

/** Rivals are concurrent writes of which one sets an item that the other uses. */
export class Conflicts {
  readonly #rivals = new Map<WriteEvent, WriteEvent[]>();

  /** The rivals that `device` holds. Call it for the writer first, as the write is made. */
  rivalsAt(device: number, write: WriteEvent, timetable: Timetable): WriteEvent[] {
    const rivals = this.#rivals.get(write) ?? this.#add(write, timetable);
    return rivals.filter((rival) => timetable.holds(device, rival));
  }

  #add(write: WriteEvent, timetable: Timetable): WriteEvent[] {
    const rivals: WriteEvent[] = [];
    for (const [earlier, itsRivals] of this.#rivals) {
      const overlaps = touchesWritesOf(write, earlier) || touchesWritesOf(earlier, write);
      if (!overlaps || timetable.holds(write.device, earlier)) continue;
      rivals.push(earlier);
      itsRivals.push(write);
    }
    this.#rivals.set(write, rivals);
    return rivals;
  }
}
