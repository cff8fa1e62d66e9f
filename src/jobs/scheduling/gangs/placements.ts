// The unplaced parallel jobs that this worker owns. A placement sends to all of its workers each period, so
// only a few jobs with the same needs are placed at once, or a long array would flood the pool.
import { type SortedMap, sortedMap } from '../../../base/sorted-map.ts';
import { kindOf } from '../fit.ts';
import type { Ticket } from '../types.ts';
import { GangPlacement, type GangPlacementParts } from './placement.ts';

const maxAlike = 16;

/** Jobs of which any could start wherever another could. */
interface JobClass {
  readonly kind: string;
  readonly active: Map<string, GangPlacement>;
  readonly waiting: SortedMap<Ticket, undefined>;
}

const byTurn = (a: Ticket, b: Ticket): number =>
  a.order - b.order || Number(a.id > b.id) - Number(a.id < b.id);

export class GangPlacements {
  readonly #parts: GangPlacementParts;
  readonly #jobs = new Map<string, { readonly ticket: Ticket; readonly jobClass: JobClass }>();
  readonly #classes = new Map<string, JobClass>();

  constructor(parts: GangPlacementParts) {
    this.#parts = parts;
  }

  versionOf(id: string): number | undefined {
    return this.#jobs.get(id)?.ticket.version;
  }

  /** Undefined while the job waits for its turn. */
  of(id: string): GangPlacement | undefined {
    return this.#jobs.get(id)?.jobClass.active.get(id);
  }

  obstacleTo(id: string): string | undefined {
    const [ahead] = this.#jobs.get(id)?.jobClass.active.values() ?? [];
    return (this.of(id) ?? ahead)?.obstacle;
  }

  add(ticket: Ticket): void {
    if (this.#jobs.has(ticket.id)) return;
    const kind = `${ticket.nodes} ${ticket.maxLatencyMs} ${kindOf(ticket.needs)}`;
    const jobClass = this.#classes.get(kind) ?? {
      kind,
      active: new Map(),
      waiting: sortedMap(byTurn),
    };
    this.#classes.set(kind, jobClass);
    this.#jobs.set(ticket.id, { ticket, jobClass });
    jobClass.waiting.set(ticket, undefined);
    this.#advance(jobClass);
  }

  /** `next` is the ticket as it now is, unless the job is over. */
  end(id: string, next?: Ticket): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    const { ticket, jobClass } = job;
    this.#jobs.delete(id);
    jobClass.waiting.delete(ticket);
    jobClass.active.get(id)?.end(next);
    jobClass.active.delete(id);
    this.#advance(jobClass);
  }

  close(): void {
    for (const { active } of this.#classes.values())
      for (const placement of active.values()) placement.end(placement.ticket);
    this.#classes.clear();
    this.#jobs.clear();
  }

  #advance({ kind, active, waiting }: JobClass): void {
    while (active.size < maxAlike && waiting.size > 0) {
      const ticket = waiting.minKey() as Ticket;
      waiting.delete(ticket);
      active.set(ticket.id, new GangPlacement(this.#parts, ticket));
    }
    if (active.size === 0) this.#classes.delete(kind);
  }
}
