import type {
  Found,
  Matchmaker,
  MatchmakerParts,
  Needs,
  Query,
  Sighting,
  WorkerId,
} from '../../scheduling/types.ts';
import { Bookings } from './bookings.ts';
import { Chance } from './chance.ts';
import { isMessage } from './messages.ts';
import { Placement, type PlacementParts } from './placement.ts';
import { Search } from './search.ts';
import { type Box, type Key, keyOf, zoneOf } from './space.ts';
import { SplitList } from './split-list.ts';
import { Upkeep } from './upkeep.ts';
import { Visits } from './visits.ts';

/** Older links still serve for routing, but their loads would mislead. */
const freshPeriods = 3;

/** Kim's resource CAN: each worker owns the zone around its point in a space of resources. */
export class CanMatchmaker implements Matchmaker {
  readonly #parts: MatchmakerParts;
  readonly #splitList: SplitList;
  readonly #upkeep: Upkeep;
  readonly #shared: PlacementParts;
  #isClosed = false;

  constructor(parts: MatchmakerParts) {
    const { transport, profile } = parts;
    const chance = new Chance(transport.environment);
    this.#parts = parts;
    this.#splitList = new SplitList(parts, keyOf(profile, chance.fraction()));
    const visits = new Visits(parts, this.#splitList);
    this.#upkeep = new Upkeep(parts, this.#splitList, visits, chance);
    this.#shared = { transport, visits, chance, bookings: new Bookings(visits.timeoutMs) };
  }

  get key(): Key {
    return this.#splitList.key;
  }

  /** This worker's zone, according to the splits that it knows of. */
  zone(): Box {
    const levels = this.#splitList.splits.map(({ level }) => level);
    return zoneOf(this.key, levels);
  }

  async find(query: Query, limit: number): Promise<Found> {
    const { transport, visits, chance } = this.#shared;
    const hasYetToJoin =
      this.#splitList.linkCount === 0 && this.#parts.contacts().some((id) => id !== transport.self);
    const found = await new Search(transport, visits, chance, query).run(limit);
    return hasYetToJoin && found.workers.length < limit ? { ...found, isComplete: false } : found;
  }

  place(needs: Needs): Promise<WorkerId | undefined> {
    return new Placement(this.#shared, needs).run();
  }

  neighbours(): readonly Sighting[] {
    const { transport, periodMs } = this.#parts;
    const cutoffMs = transport.environment.steadyMs() - freshPeriods * periodMs;
    return this.#splitList
      .links()
      .filter(
        ({ peer, spokeAtMs }) => spokeAtMs >= cutoffMs && transport.isReachable(peer.profile.id),
      )
      .map(({ peer: { profile, load } }) => ({ profile, load }));
  }

  receive(from: WorkerId, message: unknown): void {
    if (this.#isClosed || !isMessage(message)) return;
    const { transport, visits } = this.#shared;
    switch (message.kind) {
      case 'heartbeat':
      case 'welcome':
        this.#upkeep.hear(message.sides);
        break;
      case 'join':
        this.#upkeep.routeJoin(message.peer, message.hops);
        break;
      case 'split':
        this.#upkeep.learn(message.report, message.fromLevel);
        break;
      case 'visit':
        transport.send(from, visits.answer(message.visit, message.fromLevel));
        break;
      case 'answer':
        this.#upkeep.learn({ peer: message.peer, ageMs: 0 });
        visits.receive(message);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#upkeep.close();
    this.#shared.visits.close();
  }
}
