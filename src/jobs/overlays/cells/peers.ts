// Whom a worker knows: a random sample of the pool, and a few links into each neighbouring subcell.
import { setRecent } from '../../../base/recent.ts';
import type { Sighting, WorkerId } from '../../scheduling/types.ts';
import { type Address, addressBits, sharedBits } from './space.ts';

export interface Peer {
  readonly id: WorkerId;
  readonly address: Address;
  readonly sighting: Sighting;
  /** When the worker said so, on this worker's steady clock. */
  readonly seenAtMs: number;
}

/** A peer as the table keeps it, updated in place as newer reports come. */
type Entry = { -readonly [Key in keyof Peer]: Peer[Key] } & {
  isSampled: boolean;
  /** The messages that it has left unanswered since it was last seen. */
  misses: number;
};

const sampleSize = 20;
/** One to use, and two to spare. */
const linksPerSubcell = 3;
const maxMisses = 3;
const maxDeparted = 64;

export class Peers {
  readonly #self: WorkerId;
  readonly #address: Address;
  readonly #entries = new Map<WorkerId, Entry>();
  readonly #sample: Entry[] = [];
  /** By the number of bits shared with this worker's address. */
  readonly #subcells: (Entry[] | undefined)[] = new Array(addressBits + 1);
  /** When each was given up on, so that an older rumour does not bring it back. */
  readonly #departedAtMs = new Map<WorkerId, number>();

  constructor(self: WorkerId, address: Address) {
    this.#self = self;
    this.#address = address;
  }

  get sample(): readonly Peer[] {
    return this.#sample;
  }

  /** While the sample has room, it may well hold the whole pool. */
  get hasRoom(): boolean {
    return this.#sample.length < sampleSize;
  }

  get size(): number {
    return this.#entries.size;
  }

  has(id: WorkerId): boolean {
    return this.#entries.has(id);
  }

  all(): Peer[] {
    return [...this.#entries.values()];
  }

  /** The nearest come first. */
  links(): Peer[] {
    const links: Peer[] = [];
    for (const subcell of this.#subcells) if (subcell !== undefined) links.push(...subcell);
    return links.reverse();
  }

  /**
   * Keeps the peer wherever it is of use. It enters a full sample only in place of one of
   * `swappable`, which is used up as that happens.
   */
  hear(peer: Peer, swappable?: WorkerId[]): void {
    const { id, address, sighting, seenAtMs } = peer;
    if (id === this.#self) return;
    if (seenAtMs < (this.#departedAtMs.get(id) ?? Number.NEGATIVE_INFINITY)) return;
    let entry = this.#entries.get(id);
    if (entry === undefined) {
      entry = { id, address, sighting, seenAtMs, isSampled: false, misses: 0 };
    } else if (seenAtMs >= entry.seenAtMs) {
      // A new address means that the peer has restarted with another profile.
      if (address !== entry.address) this.#unlink(entry);
      entry.address = address;
      entry.sighting = sighting;
      entry.seenAtMs = seenAtMs;
      entry.misses = 0;
    }
    if (!entry.isSampled && (this.hasRoom || this.#swapOut(swappable))) {
      entry.isSampled = true;
      this.#sample.push(entry);
    }
    if (this.#link(entry) || entry.isSampled) this.#entries.set(id, entry);
    else this.#entries.delete(id);
  }

  /** Notes that the peer has not answered a message that was sent at `sentAtMs`. */
  miss(id: WorkerId, sentAtMs: number): void {
    const entry = this.#entries.get(id);
    if (entry === undefined || entry.seenAtMs >= sentAtMs) return;
    if (++entry.misses < maxMisses) return;
    this.#forget(entry);
    setRecent(this.#departedAtMs, id, sentAtMs, maxDeparted);
  }

  forgetSeenBefore(atMs: number): void {
    for (const entry of this.#entries.values()) if (entry.seenAtMs < atMs) this.#forget(entry);
  }

  /** A subcell keeps those seen last, which pushes out the dead with no need to probe them. */
  #link(entry: Entry): boolean {
    const index = sharedBits(this.#address, entry.address);
    this.#subcells[index] ??= [];
    const links = this.#subcells[index];
    if (links.includes(entry)) return true;
    if (links.length < linksPerSubcell) {
      links.push(entry);
      return true;
    }
    let stalest = entry;
    for (const link of links) if (link.seenAtMs < stalest.seenAtMs) stalest = link;
    if (stalest === entry) return false;
    links[links.indexOf(stalest)] = entry;
    if (!stalest.isSampled) this.#entries.delete(stalest.id);
    return true;
  }

  #swapOut(swappable: WorkerId[] = []): boolean {
    for (let id = swappable.shift(); id !== undefined; id = swappable.shift()) {
      const entry = this.#entries.get(id);
      if (!entry?.isSampled) continue;
      this.#unsample(entry);
      if (!this.#isLinked(entry)) this.#entries.delete(id);
      return true;
    }
    return false;
  }

  #isLinked(entry: Entry): boolean {
    return this.#subcells[sharedBits(this.#address, entry.address)]?.includes(entry) ?? false;
  }

  #unlink(entry: Entry): void {
    const index = sharedBits(this.#address, entry.address);
    this.#subcells[index] = this.#subcells[index]?.filter((link) => link !== entry);
  }

  #unsample(entry: Entry): void {
    entry.isSampled = false;
    const index = this.#sample.indexOf(entry);
    if (index >= 0) this.#sample.splice(index, 1);
  }

  #forget(entry: Entry): void {
    this.#unlink(entry);
    this.#unsample(entry);
    this.#entries.delete(entry.id);
  }
}
