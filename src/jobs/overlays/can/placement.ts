import { fits, isOnPlatform, isWithin, plus, queryFor } from '../../scheduling/fit.ts';
import type { Needs, Sighting, Transport, WorkerId } from '../../scheduling/types.ts';
import { backlogOf } from './backlog.ts';
import type { Bookings } from './bookings.ts';
import type { Chance } from './chance.ts';
import type { Answer, Side } from './messages.ts';
import { Search } from './search.ts';
import { axisAt, type Box, cellMeets, keyBits, keyFor, levelBetween, regionOf } from './space.ts';
import type { Visits } from './visits.ts';

const stoppingFactor = 2;
const maxRoutingHops = 12;
const maxPushes = 12;
const maxChecks = 6;
const searchLimit = 8;
const maxSearches = 2;
/** The speed of a worker that claims none. */
const minSpeed = 1e-3;

export interface PlacementParts {
  readonly transport: Transport;
  readonly visits: Visits;
  readonly chance: Chance;
  readonly bookings: Bookings;
}

interface Candidate {
  readonly sighting: Sighting;
  readonly spokeAtMs: number;
  /** The worker itself answered during this placement. Only such a worker is given the job. */
  readonly isFirstHand: boolean;
}

interface Rating {
  readonly id: WorkerId;
  readonly isFirstHand: boolean;
  readonly isFree: boolean;
  readonly cost: number;
}

/** One job's way to a worker: to the zone of its needs, then upwards to where the load is light. */
export class Placement {
  readonly #parts: PlacementParts;
  readonly #needs: Needs;
  readonly #region: Box;
  readonly #candidates = new Map<WorkerId, Candidate>();
  readonly #asked = new Set<WorkerId>();

  constructor(parts: PlacementParts, needs: Needs) {
    this.#parts = parts;
    this.#needs = needs;
    this.#region = regionOf(queryFor(needs));
  }

  async run(): Promise<WorkerId | undefined> {
    let here = await this.#route();
    for (let pushes = 0; here !== undefined && pushes < maxPushes; pushes++) {
      const free = await this.#choose((rating) => rating.isFree);
      if (free !== undefined) return free;
      const target = this.#pushTarget(here);
      if (target === undefined) break;
      here = (await this.#visit(target)) ?? here;
    }
    return (await this.#choose(() => true)) ?? this.#search();
  }

  async #route(): Promise<Answer | undefined> {
    const { transport, chance } = this.#parts;
    let here = await this.#visit(transport.self);
    if (here === undefined) return undefined;
    // A wildcard starts in this worker's own sub-CAN if it can; pushing crosses to the others.
    const { profile } = here.peer;
    const { platform: wanted = profile.platform } = this.#needs;
    const platform = isOnPlatform(wanted, profile) ? profile.platform : wanted;
    const point = keyFor(this.#needs, platform, chance.fraction());
    for (let hops = 0; hops < maxRoutingHops; hops++) {
      const level = levelBetween(here.peer.key, point);
      const side: Side | undefined = here.sides.find((each) => each.level === level);
      const next: WorkerId | undefined = side && this.#pickLink(side);
      if (next === undefined) break;
      here = (await this.#visit(next)) ?? here;
    }
    return here;
  }

  /** Undefined if the job stops here, which is likelier the fewer workers lie above. */
  #pushTarget({ sides }: Answer): WorkerId | undefined {
    // Above the job, not above this worker: a push lands anywhere beyond a split, and so may
    // overshoot workers that fit.
    const above = sides.filter(
      ({ level, reports: [first] }) =>
        first !== undefined && cellMeets(first.peer.key, level + 1, this.#region),
    );
    const weight = ({ tally }: Side): number => tally.backlog / tally.workers ** 2;
    for (const target of above.sort((a, b) => weight(a) - weight(b))) {
      const link = this.#pickLink(target);
      if (link === undefined) continue;
      const workers = above
        .filter(({ level }) => axisAt(level) === axisAt(target.level))
        .reduce((sum, { tally }) => sum + tally.workers, 0);
      return this.#parts.chance.fraction() < (1 + workers) ** -stoppingFactor ? undefined : link;
    }
    return undefined;
  }

  /** Books the best candidate, after hearing from it first hand. */
  async #choose(isWanted: (rating: Rating) => boolean): Promise<WorkerId | undefined> {
    const { bookings } = this.#parts;
    for (let checks = 0; ; checks++) {
      const best = this.#best((each) => isWanted(each) && (each.isFirstHand || checks < maxChecks));
      if (best === undefined) return undefined;
      // The worker is booked while it is being asked, so that other jobs of a burst ask other workers.
      const booking = { worker: best.id, needs: this.#needs, atMs: this.#nowMs() };
      bookings.add(booking);
      if (best.isFirstHand) return best.id;
      await this.#visit(best.id, keyBits);
      bookings.remove(booking);
    }
  }

  /** Pushing can miss the only workers that fit: it is short, and knows nothing of labels. */
  async #search(): Promise<WorkerId | undefined> {
    const { transport, visits, chance } = this.#parts;
    for (let searches = 0; searches < maxSearches; searches++) {
      const spokeAtMs = this.#nowMs();
      const found = await new Search(transport, visits, chance, queryFor(this.#needs)).run(
        searchLimit,
      );
      for (const sighting of found.workers) this.#note({ sighting, spokeAtMs, isFirstHand: true });
      if (found.workers.length > 0 || found.isComplete) break;
    }
    return this.#choose((rating) => rating.isFirstHand);
  }

  #best(isWanted: (rating: Rating) => boolean): Rating | undefined {
    let best: Rating | undefined;
    for (const candidate of this.#candidates.values()) {
      const rating = this.#rate(candidate);
      if (isWanted(rating) && (best === undefined || isBetter(rating, best))) best = rating;
    }
    return best;
  }

  #rate({ sighting, spokeAtMs, isFirstHand }: Candidate): Rating {
    const { profile, load } = sighting;
    const unseen = this.#parts.bookings.unseen(profile.id, spokeAtMs);
    const coming = plus(unseen.needs, this.#needs);
    const isFree = load.waiting === 0 && isWithin(coming, load.free);
    // The fastest free worker wins, but each booking makes it dearer, so it does not get a whole burst.
    const rounds = isFree
      ? 1 + unseen.jobs / Math.max(1, profile.cpus)
      : backlogOf(sighting, coming, unseen.jobs + 1);
    const cost = rounds / Math.max(minSpeed, profile.speed);
    return { id: profile.id, isFirstHand, isFree, cost };
  }

  async #visit(worker: WorkerId, fromLevel = 0): Promise<Answer | undefined> {
    this.#asked.add(worker);
    const answer = await this.#parts.visits.visit(worker, fromLevel);
    this.#candidates.delete(worker);
    if (answer === undefined) return undefined;
    const nowMs = this.#nowMs();
    this.#note({ sighting: answer.peer, spokeAtMs: nowMs, isFirstHand: true });
    for (const { reports } of answer.sides)
      for (const { peer, ageMs } of reports)
        if (!this.#asked.has(peer.profile.id))
          this.#note({ sighting: peer, spokeAtMs: nowMs - ageMs, isFirstHand: false });
    return answer;
  }

  #note(candidate: Candidate): void {
    const { profile } = candidate.sighting;
    const known = this.#candidates.get(profile.id);
    if (known !== undefined && !candidate.isFirstHand && known.spokeAtMs >= candidate.spokeAtMs)
      return;
    if (fits(this.#needs, profile)) this.#candidates.set(profile.id, candidate);
  }

  #pickLink({ reports }: Side): WorkerId | undefined {
    const ids = reports.map(({ peer }) => peer.profile.id);
    return this.#parts.chance.pick(ids.filter((id) => !this.#asked.has(id)));
  }

  #nowMs(): number {
    return this.#parts.transport.environment.steadyMs();
  }
}

function isBetter(a: Rating, b: Rating): boolean {
  if (a.isFree !== b.isFree) return a.isFree;
  return a.cost === b.cost ? a.isFirstHand : a.cost < b.cost;
}
