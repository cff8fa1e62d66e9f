import { noResources, plus } from '../../scheduling/fit.ts';
import type { Resources, WorkerId } from '../../scheduling/types.ts';

const maxBookings = 4_096;

export interface Booking {
  readonly worker: WorkerId;
  readonly needs: Resources;
  readonly atMs: number;
}

/** The jobs lately placed from here. A worker's load shows them only later, too late for a burst. */
export class Bookings {
  readonly #lagMs: number;
  /** The oldest first. */
  readonly #all = new Set<Booking>();
  readonly #byWorker = new Map<WorkerId, Booking[]>();

  /** `lagMs` is how long a job may take to get into the queue that was chosen for it. */
  constructor(lagMs: number) {
    this.#lagMs = lagMs;
  }

  add(booking: Booking): void {
    const [oldest] = this.#all;
    if (oldest !== undefined && this.#all.size >= maxBookings) this.remove(oldest);
    this.#all.add(booking);
    const bookings = this.#byWorker.get(booking.worker) ?? [];
    bookings.push(booking);
    this.#byWorker.set(booking.worker, bookings);
  }

  remove(booking: Booking): void {
    if (!this.#all.delete(booking)) return;
    const bookings = this.#byWorker.get(booking.worker) ?? [];
    bookings.splice(bookings.indexOf(booking), 1);
    if (bookings.length === 0) this.#byWorker.delete(booking.worker);
  }

  /** The bookings that a load report from that time may not include yet. */
  unseen(worker: WorkerId, spokeAtMs: number): { jobs: number; needs: Resources } {
    const bookings = this.#byWorker.get(worker) ?? [];
    const first = bookings.findLastIndex(({ atMs }) => atMs < spokeAtMs - this.#lagMs) + 1;
    const needs = bookings.slice(first).reduce((sum, each) => plus(sum, each.needs), noResources);
    return { jobs: bookings.length - first, needs };
  }
}
