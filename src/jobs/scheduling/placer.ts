// An owner's part: finding a queue for each of its unplaced jobs.
import type { CancelTimer } from '../../base/environment.ts';
import { type SortedMap, sortedMap } from '../../base/sorted-map.ts';
import { kindOf } from './fit.ts';
import { backOffMs } from './retry.ts';
import type { Board, Matchmaker, Ticket, Transport } from './types.ts';

export interface PlacerParts {
  readonly transport: Transport;
  readonly matchmaker: Matchmaker;
  readonly board: Board;
  readonly periodMs: number;
}

interface Job {
  readonly ticket: Ticket;
  readonly kind: string;
  refusals: number;
  cancelRetry?: CancelTimer;
}

/** Jobs with the same needs, for which no worker was found. One search stands for all of them. */
interface Shelf {
  readonly kind: string;
  readonly jobs: Set<Job>;
  failures: number;
  cancelRetry?: CancelTimer;
}

const maxPlacing = 32;
/** Counted apart, so that jobs which fit nowhere take no turns from those that do. */
const maxProbing = 4;
const maxBackOffPeriods = 4;

const byTurn = ({ ticket: a }: Job, { ticket: b }: Job): number =>
  a.order - b.order || Number(a.id > b.id) - Number(a.id < b.id);

export class Placer {
  readonly #parts: PlacerParts;
  readonly #jobs = new Map<string, Job>();
  readonly #ready: SortedMap<Job, undefined> = sortedMap(byTurn);
  readonly #shelves = new Map<string, Shelf>();
  readonly #dueShelves = new Set<Shelf>();
  #placing = 0;
  #probing = 0;
  #isPumpDue = false;

  constructor(parts: PlacerParts) {
    this.#parts = parts;
  }

  add(ticket: Ticket): void {
    if (this.#jobs.get(ticket.id)?.ticket.version === ticket.version) return;
    this.remove(ticket.id);
    const job = { ticket, kind: kindOf(ticket.needs), refusals: 0 };
    this.#jobs.set(ticket.id, job);
    this.#makeReady(job);
  }

  remove(id: string): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    this.#jobs.delete(id);
    this.#ready.delete(job);
    job.cancelRetry?.();
    const shelf = this.#shelves.get(job.kind);
    if (shelf?.jobs.delete(job) && shelf.jobs.size === 0) this.#clear(shelf);
  }

  close(): void {
    for (const id of [...this.#jobs.keys()]) this.remove(id);
  }

  #isCurrent(job: Job): boolean {
    return this.#jobs.get(job.ticket.id) === job;
  }

  #makeReady(job: Job): void {
    this.#ready.set(job, undefined);
    this.#pumpSoon();
  }

  /** Runs in a microtask, so that tickets which arrive together are all seen before the oldest is chosen. */
  #pumpSoon(): void {
    if (this.#isPumpDue) return;
    this.#isPumpDue = true;
    queueMicrotask(() => {
      this.#isPumpDue = false;
      this.#pump();
    });
  }

  #pump(): void {
    while (this.#placing < maxPlacing && this.#ready.size > 0) {
      const job = this.#ready.minKey() as Job;
      this.#ready.delete(job);
      if (this.#shelves.has(job.kind)) this.#shelve(job);
      else void this.#place(job);
    }
    for (const shelf of this.#dueShelves) {
      if (this.#probing >= maxProbing) break;
      this.#dueShelves.delete(shelf);
      void this.#probe(shelf);
    }
  }

  async #place(job: Job): Promise<void> {
    const { matchmaker, board } = this.#parts;
    this.#placing++;
    try {
      const worker = await matchmaker.place(job.ticket.needs);
      if (!this.#isCurrent(job)) return;
      if (worker === undefined) this.#shelve(job);
      else if (!(await board.assign(job.ticket, worker)) && this.#isCurrent(job))
        job.cancelRetry = this.#backOff(job.refusals++, () => this.#makeReady(job));
    } finally {
      this.#placing--;
      this.#pumpSoon();
    }
  }

  #shelve(job: Job): void {
    const shelf = this.#shelves.get(job.kind) ?? { kind: job.kind, jobs: new Set(), failures: 0 };
    shelf.jobs.add(job);
    if (this.#shelves.has(job.kind)) return;
    this.#shelves.set(job.kind, shelf);
    this.#probeLater(shelf);
  }

  #probeLater(shelf: Shelf): void {
    shelf.cancelRetry = this.#backOff(shelf.failures++, () => {
      this.#dueShelves.add(shelf);
      this.#pumpSoon();
    });
  }

  async #probe(shelf: Shelf): Promise<void> {
    const [sample] = shelf.jobs;
    this.#probing++;
    try {
      const worker = sample && (await this.#parts.matchmaker.place(sample.ticket.needs));
      if (this.#shelves.get(shelf.kind) !== shelf) return;
      if (worker === undefined) this.#probeLater(shelf);
      else this.#clear(shelf);
    } finally {
      this.#probing--;
      this.#pumpSoon();
    }
  }

  #clear(shelf: Shelf): void {
    shelf.cancelRetry?.();
    this.#shelves.delete(shelf.kind);
    this.#dueShelves.delete(shelf);
    for (const job of shelf.jobs) this.#makeReady(job);
  }

  #backOff(failures: number, task: () => void): CancelTimer {
    const { transport, periodMs } = this.#parts;
    const delayMs = backOffMs(failures, maxBackOffPeriods * periodMs);
    return transport.environment.after(delayMs, task, 'background');
  }
}
