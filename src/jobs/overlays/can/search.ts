import { matches } from '../../scheduling/fit.ts';
import type { Found, Query, Sighting, Transport, WorkerId } from '../../scheduling/types.ts';
import type { Chance } from './chance.ts';
import type { Answer, Peer } from './messages.ts';
import { type Box, cellMeets, levelBetween, regionOf } from './space.ts';
import type { Visits } from './visits.ts';

const maxParallelVisits = 32;
const maxVisits = 50_000;
const maxDurationInTimeouts = 30;
const triesPerLink = 3;

/** One side of a split. Any worker in it knows how it is split further. */
interface Part {
  readonly depth: number;
  readonly links: readonly Peer[];
  readonly tries: number;
}

/** One query's walk over the zones that meet its region. The parts are disjoint: none is seen twice. */
export class Search {
  readonly #transport: Transport;
  readonly #visits: Visits;
  readonly #chance: Chance;
  readonly #query: Query;
  readonly #region: Box;
  readonly #found = new Map<WorkerId, Sighting>();
  /** Those with a link that seems to match, which go first, and the rest. */
  readonly #likely: Part[] = [];
  readonly #unlikely: Part[] = [];
  #hops = 0;
  #wastedHops = 0;
  #hasGap = false;

  constructor(transport: Transport, visits: Visits, chance: Chance, query: Query) {
    this.#transport = transport;
    this.#visits = visits;
    this.#chance = chance;
    this.#query = query;
    this.#region = regionOf(query);
  }

  async run(limit: number): Promise<Found> {
    const { environment } = this.#transport;
    const deadlineMs = environment.steadyMs() + maxDurationInTimeouts * this.#visits.timeoutMs;
    const open = new Set<Promise<void>>();
    this.#take(this.#visits.answer(0, 0), 0);
    while (this.#found.size < limit) {
      if (environment.steadyMs() > deadlineMs || this.#hops >= maxVisits) {
        this.#hasGap = true;
        break;
      }
      // No wider than could be needed, until matches prove to be rare.
      const width = Math.min(maxParallelVisits, limit - this.#found.size + this.#wastedHops);
      const part = open.size < width ? this.#next() : undefined;
      if (part !== undefined) {
        const visit: Promise<void> = this.#enter(part).then(() => void open.delete(visit));
        open.add(visit);
      } else if (open.size > 0) await Promise.race(open);
      else break;
    }
    return {
      workers: [...this.#found.values()].slice(0, Math.max(0, limit)),
      isComplete: !this.#hasGap || this.#found.size >= limit,
      hops: this.#hops,
      wastedHops: this.#wastedHops,
    };
  }

  /** At random, so that the same query does not always find the same workers. */
  #next(): Part | undefined {
    const parts = this.#likely.length > 0 ? this.#likely : this.#unlikely;
    return parts.splice(Math.floor(this.#chance.fraction() * parts.length), 1)[0];
  }

  async #enter(part: Part): Promise<void> {
    const { depth, links, tries } = part;
    const link = links[tries % links.length];
    if (link === undefined || tries >= triesPerLink * links.length) {
      this.#hasGap = true;
      return;
    }
    this.#hops++;
    const answer = await this.#visits.visit(link.profile.id, depth);
    // A worker that has restarted lies elsewhere, and cannot speak for this part.
    const isInside = answer !== undefined && levelBetween(answer.peer.key, link.key) >= depth;
    if (isInside) this.#take(answer, depth);
    else this.#unlikely.push({ ...part, tries: tries + 1 });
    if (!isInside || !matches(this.#query, answer.peer)) this.#wastedHops++;
  }

  #take({ peer, sides }: Answer, fromLevel: number): void {
    const { profile, load } = peer;
    if (matches(this.#query, peer)) this.#found.set(profile.id, { profile, load });
    for (const { level, reports } of sides) {
      const all = reports.map((report) => report.peer);
      const key = all[0]?.key;
      if (key === undefined || level < fromLevel || !cellMeets(key, level + 1, this.#region))
        continue;
      const reachable = all.filter((link) => this.#isReachable(link.profile.id));
      const matching = reachable.filter((link) => matches(this.#query, link));
      const links = [...new Set([...matching, ...reachable])];
      const parts = matching.length > 0 ? this.#likely : this.#unlikely;
      parts.push({ depth: level + 1, links, tries: 0 });
    }
  }

  #isReachable(worker: WorkerId): boolean {
    return worker === this.#transport.self || this.#transport.isReachable(worker);
  }
}
