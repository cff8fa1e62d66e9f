// One worker's scheduling of ordinary jobs. Parallel ones share its queue, and are otherwise left alone.

import { AssignedJobs, type AssignedJobsParts } from './assigned-jobs.ts';
import { Migration, type MigrationParts } from './migration.ts';
import { Placer, type PlacerParts } from './placer.ts';
import type { Ticket, WorkerId } from './types.ts';

export interface SchedulerParts extends PlacerParts, AssignedJobsParts, MigrationParts {}

export class Scheduler {
  readonly #self: WorkerId;
  readonly #placer: Placer;
  readonly #assignedJobs: AssignedJobs;
  readonly #migration: Migration;
  #isClosed = false;

  constructor(parts: SchedulerParts) {
    this.#self = parts.transport.self;
    this.#placer = new Placer(parts);
    this.#migration = new Migration(parts, () => this.#assignedJobs);
    this.#assignedJobs = new AssignedJobs(parts, this.#migration);
  }

  /**
   * Takes the committed ticket. The caller must pass every job that this worker owns or runs, or did, in
   * order of version; versions may be skipped or repeated. A claim or an assignment must raise the version by
   * exactly one. A job's owner is the worker that places it.
   */
  update(ticket: Ticket, isOwner: boolean): void {
    if (this.#isClosed || ticket.nodes !== 1) return;
    const isUnplaced = ticket.phase === 'unplaced';
    if (isUnplaced && isOwner) this.#placer.add(ticket);
    else this.#placer.remove(ticket.id);
    if (!isUnplaced && ticket.workers[0] === this.#self) this.#assignedJobs.update(ticket);
    else this.#assignedJobs.remove(ticket.id);
  }

  /** Drops a job that has finished, or was cancelled. */
  forget(id: string): void {
    this.#placer.remove(id);
    this.#assignedJobs.remove(id);
  }

  receive(from: WorkerId, message: unknown): void {
    if (!this.#isClosed) this.#migration.receive(from, message);
  }

  /** Stops what runs here. The tickets are left as they are, and the matchmaker open. */
  close(): Promise<void> {
    this.#isClosed = true;
    this.#migration.close();
    this.#placer.close();
    return this.#assignedJobs.close();
  }
}
