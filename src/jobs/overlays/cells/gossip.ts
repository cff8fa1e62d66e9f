// The two layers that keep the overlay. The lower swaps random peers, as CYCLON does; the upper
// trades the peers that suit the other side's subcells.
import type { CancelTimer } from '../../../base/environment.ts';
import type { MatchmakerParts, WorkerId } from '../../scheduling/types.ts';
import type { Body } from './messages.ts';
import type { Peer, Peers } from './peers.ts';
import { addressBits, sharedBits } from './space.ts';

export type Tell = (to: WorkerId, body: Body, peers: readonly Peer[]) => void;

const shuffleLength = 6;
/** How many of the closest links count as near. They alone know of the smallest subcells. */
const nearCount = 5;
const maxGreeted = 3;
const maxApproachesPerPeriod = 6;
const periodsBetweenContacts = 10;
/** Long enough for word of a worker that is alone in its corner to cross a large pool. */
const maxAgePeriods = 30;

export class Gossip {
  readonly #parts: MatchmakerParts;
  readonly #peers: Peers;
  readonly #tell: Tell;
  #cancelTimer: CancelTimer;
  #round = 0;
  #approachesLeft = 0;
  #nearest: WorkerId | undefined;
  /** The peers that were sent a message in this period, and owe an answer. */
  #awaited: { readonly id: WorkerId; readonly sentAtMs: number }[] = [];
  /** The peers that the last shuffle gave away, which those in its answer may replace. */
  #offered: WorkerId[] = [];

  constructor(parts: MatchmakerParts, peers: Peers, tell: Tell) {
    this.#parts = parts;
    this.#peers = peers;
    this.#tell = tell;
    // Not from the constructor, whose caller cannot yet hand over an answer.
    this.#cancelTimer = parts.transport.environment.after(0, () => this.#tick(), 'background');
  }

  onShuffle(sender: Peer, heard: readonly Peer[]): void {
    const given = this.#someOfSample(sender.id);
    this.#tell(sender.id, { kind: 'shuffled' }, given);
    const swappable = given.map(({ id }) => id);
    for (const peer of [sender, ...heard]) this.#peers.hear(peer, swappable);
  }

  onShuffled(sender: Peer, heard: readonly Peer[]): void {
    this.#peers.hear(sender);
    for (const peer of heard) this.#peers.hear(peer, this.#offered);
    this.#approach();
  }

  onLinks(sender: Peer, heard: readonly Peer[]): void {
    this.#tell(sender.id, { kind: 'linked' }, this.#linksFor(sender));
    for (const peer of [sender, ...heard]) this.#peers.hear(peer);
  }

  onLinked(sender: Peer, heard: readonly Peer[]): void {
    for (const peer of [sender, ...heard]) this.#peers.hear(peer);
    this.#approach();
  }

  close(): void {
    this.#cancelTimer();
  }

  #tick(): void {
    const { transport, periodMs } = this.#parts;
    // The first wait is shortened at random, so that workers started together do not gossip in step.
    const waitMs = this.#round === 0 ? periodMs * (0.5 + this.#fraction() / 2) : periodMs;
    this.#cancelTimer = transport.environment.after(waitMs, () => this.#tick(), 'background');
    for (const { id, sentAtMs } of this.#awaited) this.#peers.miss(id, sentAtMs);
    this.#awaited = [];
    this.#approachesLeft = maxApproachesPerPeriod;
    this.#peers.forgetSeenBefore(transport.environment.steadyMs() - maxAgePeriods * periodMs);
    if (this.#peers.hasRoom || this.#round % periodsBetweenContacts === 0) this.#greetContacts();
    this.#shuffle();
    const links = this.#peers.links();
    const partner = this.#stalest(this.#round % 3 === 2 ? links : links.slice(0, nearCount));
    if (partner !== undefined) this.#trade(partner);
    this.#round++;
  }

  /** Joins; and later, brings together halves of a pool that have forgotten each other. */
  #greetContacts(): void {
    const { transport } = this.#parts;
    const strangers = this.#parts
      .contacts()
      .filter((id) => id !== transport.self && !this.#peers.has(id) && transport.isReachable(id));
    for (const id of this.#some(strangers, maxGreeted)) this.#offerSample(id);
  }

  #shuffle(): void {
    const partner = this.#stalest(this.#peers.sample);
    if (partner === undefined) return;
    this.#await(partner.id);
    this.#offerSample(partner.id);
  }

  #offerSample(to: WorkerId): void {
    const given = this.#someOfSample(to);
    this.#offered = [to, ...given.map(({ id }) => id)];
    this.#tell(to, { kind: 'shuffle' }, given);
  }

  /** Goes on at once to a new nearest peer, so that a newcomer finds its place within a period. */
  #approach(): void {
    const [nearest] = this.#peers.links();
    if (nearest === undefined || nearest.id === this.#nearest || this.#approachesLeft === 0) return;
    this.#approachesLeft--;
    this.#nearest = nearest.id;
    this.#trade(nearest);
  }

  #trade(partner: Peer): void {
    this.#await(partner.id);
    this.#tell(partner.id, { kind: 'links' }, this.#linksFor(partner));
  }

  #await(id: WorkerId): void {
    this.#awaited.push({ id, sentAtMs: this.#parts.transport.environment.steadyMs() });
  }

  /** The freshest peer in each of the other's subcells. A small pool is told whole. */
  #linksFor(other: Peer): Peer[] {
    const known = this.#peers.all().filter(({ id }) => id !== other.id);
    if (this.#isPoolSmall()) return known;
    const freshest: (Peer | undefined)[] = new Array(addressBits + 1);
    for (const peer of known) {
      const subcell = sharedBits(other.address, peer.address);
      const rival = freshest[subcell];
      if (rival === undefined || rival.seenAtMs < peer.seenAtMs) freshest[subcell] = peer;
    }
    return freshest.filter((peer) => peer !== undefined);
  }

  #someOfSample(except: WorkerId): Peer[] {
    const others = this.#peers.sample.filter(({ id }) => id !== except);
    return this.#isPoolSmall() ? others : this.#some(others, shuffleLength);
  }

  #isPoolSmall(): boolean {
    return this.#peers.hasRoom && this.#peers.size === this.#peers.sample.length;
  }

  #stalest(peers: readonly Peer[]): Peer | undefined {
    let stalest: Peer | undefined;
    for (const peer of peers) {
      const isStaler = stalest === undefined || peer.seenAtMs < stalest.seenAtMs;
      if (isStaler && this.#parts.transport.isReachable(peer.id)) stalest = peer;
    }
    return stalest;
  }

  /** Some consecutive items from a random start, which is random enough as the sample's order is itself random. */
  #some<T>(items: readonly T[], count: number): T[] {
    const start = Math.floor(this.#fraction() * items.length);
    return [...items.slice(start), ...items.slice(0, start)].slice(0, count);
  }

  #fraction(): number {
    const [high = 0, low = 0] = this.#parts.transport.environment.randomBytes(2);
    return (256 * high + low) / 65_536;
  }
}
