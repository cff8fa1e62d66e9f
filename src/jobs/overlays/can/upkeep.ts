import type { CancelTimer } from '../../../base/environment.ts';
import type { MatchmakerParts, WorkerId } from '../../scheduling/types.ts';
import type { Chance } from './chance.ts';
import type { Message, Peer, Report, Side } from './messages.ts';
import { keyBits, levelBetween } from './space.ts';
import { farSide, type OverlayLink, type Split, type SplitList } from './split-list.ts';
import type { Visits } from './visits.ts';

export const heartbeatsPerPeriod = 4;
export const relaysPerHeartbeat = 3;
const probesPerPeriod = 8;
/** Periods to wait beyond one rotation of heartbeats, so that reports relayed by others can arrive. */
const gracePeriods = 3;
const probingPeriods = 3;
const periodsPerJoin = 4;
const maxJoinHops = 32;
/** The first rounds come sooner, each after twice the wait of the last, to settle a cold start. */
const earlyRounds = 5;

/** Keeps the split list true: joins, heartbeats, probes and takeovers. */
export class Upkeep {
  readonly #parts: MatchmakerParts;
  readonly #splitList: SplitList;
  readonly #visits: Visits;
  readonly #chance: Chance;
  #cancelTimer: CancelTimer;
  #rounds = 0;
  #turn = 0;

  constructor(parts: MatchmakerParts, splitList: SplitList, visits: Visits, chance: Chance) {
    this.#parts = parts;
    this.#splitList = splitList;
    this.#visits = visits;
    this.#chance = chance;
    this.#cancelTimer = parts.transport.environment.after(0, () => this.#round(), 'background');
  }

  hear(sides: readonly Side[]): void {
    const nowMs = this.#nowMs();
    for (const side of sides) {
      for (const report of side.reports) this.learn(report);
      this.#splitList.learnTally(side, nowMs);
    }
  }

  /** A new split cuts every zone on this side of it, so their owners are told at once. */
  learn(report: Report, fromLevel = 0): void {
    // Reports of a dead worker only grow older, so ignoring old reports does the work of tombstones.
    if (report.ageMs > this.#suspectAfterMs()) return;
    const opened = this.#splitList.learn(report, this.#nowMs());
    if (opened === undefined) return;
    for (const { level, links } of this.#splitList.splits)
      if (level > opened.level && level >= fromLevel)
        this.#send(this.#pick(links), { kind: 'split', report, fromLevel: level + 1 });
  }

  /** Passes a join on towards the joiner's point. Whoever knows nobody nearer welcomes it. */
  routeJoin(peer: Peer, hops: number): void {
    const { id } = peer.profile;
    const level = levelBetween(this.#splitList.key, peer.key);
    const nearer = this.#pick(this.#splitList.at(level)?.links ?? [], [id]);
    if (nearer !== undefined && hops < maxJoinHops)
      this.#send(nearer, { kind: 'join', peer, hops: hops + 1 });
    else {
      const near = this.#splitList.nearSide(level, this.#splitList.ownWord());
      const sides = [near, ...this.#splitList.farSides(0, this.#nowMs())];
      this.#send(id, { kind: 'welcome', sides });
    }
    this.learn({ peer, ageMs: 0 });
  }

  close(): void {
    this.#cancelTimer();
  }

  #round(): void {
    const { periodMs, transport } = this.#parts;
    const early = earlyRounds - this.#rounds++;
    const delayMs =
      early > 0 ? (periodMs / 2 ** early) * (0.5 + this.#chance.fraction()) : periodMs;
    this.#cancelTimer = transport.environment.after(delayMs, () => this.#round(), 'background');
    const suspectBeforeMs = this.#nowMs() - this.#suspectAfterMs();
    this.#splitList.forgetBefore(suspectBeforeMs - probingPeriods * periodMs);
    const self = this.#splitList.ownWord();
    const knowsFew = this.#splitList.linkCount <= heartbeatsPerPeriod;
    // Joining again changes nothing in a sound CAN, and merges two that have grown apart.
    if (early >= 0 || knowsFew || this.#rounds % periodsPerJoin === 0) {
      const contacts = this.#parts.contacts().filter((id) => id !== transport.self);
      const contact = this.#chance.pick(contacts.filter((id) => transport.isReachable(id)));
      this.#send(contact, { kind: 'join', peer: self, hops: 0 });
    }
    this.#sendHeartbeats(self);
    this.#probe(suspectBeforeMs);
  }

  #sendHeartbeats(self: Peer): void {
    const nowMs = this.#nowMs();
    // A few workers cannot reach many themselves, so word of small sides is passed on first.
    const relays = this.#splitList.splits
      .map((split) => ({ split, rank: split.tally.workers * this.#chance.fraction() }))
      .sort((a, b) => a.rank - b.rank);
    for (const [id, across] of this.#recipients(self)) {
      const sides = [this.#splitList.nearSide(across.level, self)];
      for (const { split } of relays)
        if (split.level < across.level && sides.length <= relaysPerHeartbeat)
          sides.push(farSide(split, split.links.slice(0, 1), nowMs));
      // Two workers on the far side may not know of each other.
      const other = across.links.find(({ peer }) => peer.profile.id !== id);
      if (other !== undefined) sides.push(farSide(across, [other], nowMs));
      this.#send(id, { kind: 'heartbeat', sides });
    }
  }

  /** The splits take turns. */
  #recipients(self: Peer): Map<WorkerId, Split> {
    const { splits, linkCount } = this.#splitList;
    const recipients = new Map<WorkerId, Split>();
    const wanted = Math.min(heartbeatsPerPeriod, linkCount);
    for (let left = wanted * splits.length; left > 0 && recipients.size < wanted; left--) {
      const split = splits[this.#turn++ % splits.length];
      if (split === undefined || (linkCount > wanted && this.#spares(split, self))) continue;
      const id = this.#pick(split.links, [...recipients.keys()]);
      if (id !== undefined) recipients.set(id, split);
    }
    return recipients;
  }

  /** Whether to skip a heartbeat to a small side. Without this, the only machine of its kind would hear from the whole pool. */
  #spares({ level, tally }: Split, self: Peer): boolean {
    const share = (2 * tally.workers) / this.#splitList.nearSide(level, self).tally.workers;
    return share < 1 && this.#chance.fraction() > share;
  }

  /** Probes silent neighbours before a takeover. The last splits go first, since the fewest others can report on them. */
  #probe(suspectBeforeMs: number): void {
    const suspects = this.#splitList.splits
      .filter(({ links }) => links.every(({ spokeAtMs }) => spokeAtMs < suspectBeforeMs))
      .flatMap(({ links }) => links);
    for (const { peer } of suspects.slice(-probesPerPeriod))
      void this.#visits.visit(peer.profile.id, keyBits);
  }

  #suspectAfterMs(): number {
    const rotationPeriods = Math.ceil(this.#splitList.splits.length / heartbeatsPerPeriod);
    return (rotationPeriods + gracePeriods) * this.#parts.periodMs;
  }

  #pick(links: readonly OverlayLink[], except: readonly WorkerId[] = []): WorkerId | undefined {
    const ids = links.map(({ peer }) => peer.profile.id);
    const { transport } = this.#parts;
    return this.#chance.pick(ids.filter((id) => !except.includes(id) && transport.isReachable(id)));
  }

  #send(to: WorkerId | undefined, message: Message): void {
    if (to !== undefined) this.#parts.transport.send(to, message);
  }

  #nowMs(): number {
    return this.#parts.transport.environment.steadyMs();
  }
}
