// The unplaced parallel jobs that this worker represents. A campaign writes to all its workers each period,
// so of jobs that ask for the same only a few campaign at once, or a long array would flood the pool.
import { type SortedMap, sortedMap } from '../../../base/sorted-map.ts';
import { kindOf } from '../fit.ts';
import type { Ticket } from '../types.ts';
import { Campaign, type CampaignParts } from './campaign.ts';

const maxAlike = 16;

/** Jobs of which any could start wherever another could. */
interface Line {
  readonly kind: string;
  readonly active: Map<string, Campaign>;
  readonly waiting: SortedMap<Ticket, undefined>;
}

const byTurn = (a: Ticket, b: Ticket): number =>
  a.order - b.order || Number(a.id > b.id) - Number(a.id < b.id);

export class Campaigns {
  readonly #parts: CampaignParts;
  readonly #jobs = new Map<string, { readonly ticket: Ticket; readonly line: Line }>();
  readonly #lines = new Map<string, Line>();

  constructor(parts: CampaignParts) {
    this.#parts = parts;
  }

  versionOf(id: string): number | undefined {
    return this.#jobs.get(id)?.ticket.version;
  }

  /** Undefined while the job waits for its turn. */
  of(id: string): Campaign | undefined {
    return this.#jobs.get(id)?.line.active.get(id);
  }

  obstacleTo(id: string): string | undefined {
    const [ahead] = this.#jobs.get(id)?.line.active.values() ?? [];
    return (this.of(id) ?? ahead)?.obstacle;
  }

  add(ticket: Ticket): void {
    if (this.#jobs.has(ticket.id)) return;
    const kind = `${ticket.nodes} ${ticket.maxLatencyMs} ${kindOf(ticket.needs)}`;
    const line = this.#lines.get(kind) ?? { kind, active: new Map(), waiting: sortedMap(byTurn) };
    this.#lines.set(kind, line);
    this.#jobs.set(ticket.id, { ticket, line });
    line.waiting.set(ticket, undefined);
    this.#advance(line);
  }

  /** `next` is the ticket as it now is, unless the job is over. */
  end(id: string, next?: Ticket): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    const { ticket, line } = job;
    this.#jobs.delete(id);
    line.waiting.delete(ticket);
    line.active.get(id)?.end(next);
    line.active.delete(id);
    this.#advance(line);
  }

  close(): void {
    for (const { active } of this.#lines.values())
      for (const campaign of active.values()) campaign.end(campaign.ticket);
    this.#lines.clear();
    this.#jobs.clear();
  }

  #advance({ kind, active, waiting }: Line): void {
    while (active.size < maxAlike && waiting.size > 0) {
      const ticket = waiting.minKey() as Ticket;
      waiting.delete(ticket);
      active.set(ticket.id, new Campaign(this.#parts, ticket));
    }
    if (active.size === 0) this.#lines.delete(kind);
  }
}
