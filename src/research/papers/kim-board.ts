// Stands in for the database under a job pool: tickets in memory, changed after a delay and only from the version given.
import type { Board, Ticket, WorkerId } from '../../jobs/scheduling/types.ts';

export interface BoardParts {
  /** Resolves when a commit is decided; false refuses it outright. */
  decide(): Promise<boolean>;
  /** No ticket means that the job is over. */
  tell(worker: WorkerId, id: string, ticket: Ticket | undefined, isOwner: boolean): void;
}

export class MemoryBoard implements Board {
  commits = 0;
  readonly #parts: BoardParts;
  readonly #jobs = new Map<string, { ticket: Ticket; readonly owner: WorkerId }>();

  constructor(parts: BoardParts) {
    this.#parts = parts;
  }

  get(id: string): Ticket | undefined {
    return this.#jobs.get(id)?.ticket;
  }

  submit(ticket: Ticket, owner: WorkerId): void {
    this.#jobs.set(ticket.id, { ticket, owner });
    this.#parts.tell(owner, ticket.id, ticket, true);
  }

  assign(ticket: Ticket, worker: WorkerId): Promise<boolean> {
    return this.#commit(ticket, 'queued', [worker]);
  }

  claim(ticket: Ticket, workers: readonly WorkerId[]): Promise<boolean> {
    return this.#commit(ticket, 'claimed', workers);
  }

  giveBack(ticket: Ticket): Promise<boolean> {
    return this.#commit(ticket, 'unplaced', []);
  }

  finish(id: string): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    this.#jobs.delete(id);
    for (const worker of new Set([job.owner, ...job.ticket.workers]))
      this.#parts.tell(worker, id, undefined, false);
  }

  async #commit(
    { id, version }: Ticket,
    phase: Ticket['phase'],
    workers: readonly WorkerId[],
  ): Promise<boolean> {
    this.commits++;
    const job = (await this.#parts.decide()) ? this.#jobs.get(id) : undefined;
    if (job?.ticket.version !== version) return false;
    const concerned = new Set([job.owner, ...job.ticket.workers, ...workers]);
    const ticket = { ...job.ticket, version: version + 1, phase, workers };
    job.ticket = ticket;
    for (const worker of concerned) this.#parts.tell(worker, id, ticket, worker === job.owner);
    return true;
  }
}
