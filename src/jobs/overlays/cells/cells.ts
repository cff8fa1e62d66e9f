// Costa and others, "Autonomous Resource Selection for Decentralized Utility Computing":
// workers are found by range queries over nested cells, whose links are kept by gossip.
import type {
  Found,
  Matchmaker,
  MatchmakerParts,
  Needs,
  Query,
  Sighting,
  WorkerId,
} from '../../scheduling/types.ts';
import { Gossip } from './gossip.ts';
import { type Body, isMessageFrom, type Message, maxRumours } from './messages.ts';
import { type Peer, Peers } from './peers.ts';
import { Placer } from './placer.ts';
import { type Goal, type OnAnswer, Search, type SearchParts } from './search.ts';
import { type Address, addressOf, type Box, overlaps, sharedBits } from './space.ts';

const findDeadlineMs = 30_000;
const maxSearches = 1_024;
/** A load older than this is left out of `neighbours`. */
const freshPeriods = 3;
/** Added to a rumour's age for its time on the way, or passing it round would keep it young. */
const transitPeriods = 0.1;
const nothingFound: Found = { workers: [], isComplete: false, hops: 0, wastedHops: 0 };

export class CellsMatchmaker implements Matchmaker {
  readonly #parts: MatchmakerParts;
  readonly #address: Address;
  readonly #peers: Peers;
  readonly #gossip: Gossip;
  readonly #placer: Placer;
  readonly #searches = new Set<Search>();
  readonly #asks = new Map<number, { readonly worker: WorkerId; readonly onAnswer: OnAnswer }>();
  #nextAskId: number;
  #isClosed = false;

  constructor(parts: MatchmakerParts) {
    const { self, environment } = parts.transport;
    this.#parts = parts;
    this.#address = addressOf(parts.profile);
    this.#peers = new Peers(self, this.#address);
    this.#gossip = new Gossip(parts, this.#peers, (to, body, peers) => this.#tell(to, body, peers));
    this.#placer = new Placer(environment, (goal) => this.#search(goal));
    // Ids start at a random value, so that an answer to this worker's last run is not taken for one to this run.
    this.#nextAskId = environment.randomBytes(4).reduce((id, byte) => 256 * id + byte, 0);
  }

  async find(query: Query, limit: number): Promise<Found> {
    const most = limit > 0 ? Math.floor(limit) : 0;
    const wanted = (found: readonly Sighting[]): number => most - found.length;
    const isAlone = this.#peers.size === 0;
    const found = await this.#search({ query, deadlineMs: findDeadlineMs, wanted });
    const isCutOff = isAlone && wanted(found.workers) > 0 && this.#hasContacts();
    return {
      ...found,
      workers: found.workers.slice(0, most),
      isComplete: found.isComplete && !isCutOff,
    };
  }

  place(needs: Needs): Promise<WorkerId | undefined> {
    return this.#placer.place(needs);
  }

  neighbours(): readonly Sighting[] {
    const { transport, periodMs } = this.#parts;
    const sinceMs = transport.environment.steadyMs() - freshPeriods * periodMs;
    return this.#peers
      .all()
      .filter(({ id, seenAtMs }) => seenAtMs >= sinceMs && transport.isReachable(id))
      .map(({ sighting }) => sighting);
  }

  receive(from: WorkerId, message: unknown): void {
    const { transport, periodMs } = this.#parts;
    if (this.#isClosed || from === transport.self || !isMessageFrom(from, message)) return;
    const nowMs = transport.environment.steadyMs();
    const sender = peerOf(message.sender, nowMs);
    const heard = message.rumours.map(({ sighting, ageMs }) =>
      peerOf(sighting, nowMs - ageMs - transitPeriods * periodMs),
    );
    this.#handle(message, sender, heard);
  }

  close(): void {
    this.#isClosed = true;
    this.#gossip.close();
    for (const search of this.#searches) search.end();
  }

  #handle(message: Message, sender: Peer, heard: readonly Peer[]): void {
    switch (message.kind) {
      case 'shuffle':
        this.#gossip.onShuffle(sender, heard);
        break;
      case 'shuffled':
        this.#gossip.onShuffled(sender, heard);
        break;
      case 'links':
        this.#gossip.onLinks(sender, heard);
        break;
      case 'linked':
        this.#gossip.onLinked(sender, heard);
        break;
      case 'ask': {
        const links = this.#linksInto(message.box, message.depth);
        this.#tell(sender.id, { kind: 'answer', askId: message.askId }, links);
        this.#peers.hear(sender);
        break;
      }
      case 'answer': {
        this.#peers.hear(sender);
        const ask = this.#asks.get(message.askId);
        if (ask?.worker !== sender.id) break;
        this.#asks.delete(message.askId);
        ask.onAnswer(sender, heard);
      }
    }
  }

  #linksInto(box: Box, depth: number): Peer[] {
    return this.#peers.links().filter(({ address }) => {
      const shared = sharedBits(this.#address, address);
      return shared >= depth && overlaps(box, address, shared + 1);
    });
  }

  async #search(goal: Goal): Promise<Found> {
    if (this.#isClosed || this.#searches.size >= maxSearches) return nothingFound;
    const { transport } = this.#parts;
    const parts: SearchParts = {
      transport,
      ask: (worker, box, depth, onAnswer) => {
        const askId = this.#nextAskId++;
        this.#asks.set(askId, { worker, onAnswer });
        this.#tell(worker, { kind: 'ask', askId, box, depth }, []);
        return () => this.#asks.delete(askId);
      },
      onSilence: (worker, sentAtMs) => this.#peers.miss(worker, sentAtMs),
    };
    const self = peerOf(this.#sighting(), transport.environment.steadyMs());
    const search = new Search(parts, goal, self, this.#peers.all());
    this.#searches.add(search);
    const found = await search.result;
    this.#searches.delete(search);
    return found;
  }

  #tell(to: WorkerId, body: Body, peers: readonly Peer[]): void {
    const { transport } = this.#parts;
    const nowMs = transport.environment.steadyMs();
    const rumours = peers
      .slice(0, maxRumours)
      .map(({ sighting, seenAtMs }) => ({ sighting, ageMs: Math.ceil(nowMs - seenAtMs) }));
    transport.send(to, { sender: this.#sighting(), rumours, ...body } satisfies Message);
  }

  #sighting(): Sighting {
    return { profile: this.#parts.profile, load: this.#parts.load() };
  }

  #hasContacts(): boolean {
    return this.#parts.contacts().some((id) => id !== this.#parts.transport.self);
  }
}

function peerOf(sighting: Sighting, seenAtMs: number): Peer {
  return { id: sighting.profile.id, address: addressOf(sighting.profile), sighting, seenAtMs };
}
