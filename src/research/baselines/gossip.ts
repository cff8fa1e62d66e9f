import { at } from '../lists.ts';
import type { WriteEvent } from '../model.ts';
import type { Devices, Report } from './baseline.ts';
import { Timetable } from './timetable.ts';

export interface GossipRules {
  /** Whether a new write must wait at its writer for an undecided one that is held there. */
  waitsFor?(write: WriteEvent, undecided: WriteEvent): boolean;
  /** Called for each device that comes to hold a write, starting with its writer. */
  onReceive?(device: number, write: WriteEvent): void;
  /** True to commit, false to reject, undefined if the device cannot tell yet. */
  decide(device: number, write: WriteEvent): boolean | undefined;
}

/** The protocols that spread every write, and differ only in when a device may decide one. */
export class Gossip implements Devices {
  readonly timetable: Timetable;
  readonly #rules: GossipRules;
  readonly #report: Report;
  readonly #undecided: Set<WriteEvent>[];
  readonly #waiting: Set<WriteEvent>[];

  constructor(weights: readonly number[], report: Report, rules: GossipRules) {
    this.timetable = new Timetable(weights.length);
    this.#rules = rules;
    this.#report = report;
    this.#undecided = weights.map(() => new Set());
    this.#waiting = weights.map(() => new Set());
  }

  /** In order of arrival. */
  undecidedAt(device: number): ReadonlySet<WriteEvent> {
    return at(this.#undecided, device);
  }

  write(event: WriteEvent): void {
    at(this.#waiting, event.device).add(event);
    this.#startWaiting(event.device);
  }

  pull(from: number, to: number): boolean {
    const news = this.timetable.pull(from, to);
    if (news === undefined) return false;
    for (const write of news) this.#receive(to, write);
    this.#settle(to);
    this.#startWaiting(to);
    return true;
  }

  #settle(device: number): void {
    const undecided = at(this.#undecided, device);
    for (const write of undecided) {
      const committed = this.#rules.decide(device, write);
      if (committed === undefined) continue;
      undecided.delete(write);
      this.#report(write.write, device, committed);
    }
  }

  #receive(device: number, write: WriteEvent): void {
    this.#rules.onReceive?.(device, write);
    at(this.#undecided, device).add(write);
  }

  #startWaiting(device: number): void {
    const waiting = at(this.#waiting, device);
    for (const write of waiting) {
      const held = [...this.undecidedAt(device)];
      if (held.some((other) => this.#rules.waitsFor?.(write, other))) continue;
      waiting.delete(write);
      this.timetable.add(write);
      this.#receive(device, write);
      this.#settle(device);
    }
  }
}
