// One range query. Each worker that is asked stands for a cell, and answers with its links into the
// subcells of that cell. The asker walks the tree itself, so no other worker holds state or waits.
import type { CancelTimer } from '../../../base/environment.ts';
import { matches } from '../../scheduling/fit.ts';
import type { Found, Query, Sighting, Transport, WorkerId } from '../../scheduling/types.ts';
import type { Peer } from './peers.ts';
import { type Box, boxOf, overlaps, sharedBits } from './space.ts';

export interface Goal {
  readonly query: Query;
  readonly deadlineMs: number;
  /** How many more matches are worth asking for. At 0 the search ends. */
  wanted(found: readonly Sighting[]): number;
  /** Among those that are rumoured to match, the cheapest is asked first. */
  cost?(sighting: Sighting): number;
}

export type OnAnswer = (sender: Peer, links: readonly Peer[]) => void;

export interface SearchParts {
  readonly transport: Transport;
  /** Returns the way to stop listening for the answer. */
  ask(worker: WorkerId, box: Box, depth: number, onAnswer: OnAnswer): () => void;
  onSilence(worker: WorkerId, sentAtMs: number): void;
}

/** A cell that overlaps the query, and that no worker has yet answered for. */
interface Cell {
  readonly address: number;
  readonly depth: number;
  /** Those said to be in it, in the order in which to ask them. */
  candidates: Peer[];
  /** Of the first candidate; infinite if it is not expected to match. */
  cost: number;
  asksLeft: number;
  isAnswered: boolean;
  /** Ends the wait for the latest ask. */
  cancelTimer?: CancelTimer;
}

export const answerTimeoutMs = 500;
const maxInFlight = 64;
const maxHops = 50_000;
const maxCandidates = 24;
/** Beyond one for each candidate, since a message may be lost. */
const retriesPerCell = 2;

export class Search {
  readonly result: Promise<Found>;
  readonly #parts: SearchParts;
  readonly #goal: Goal;
  readonly #box: Box;
  readonly #open: Cell[] = [];
  readonly #inFlight = new Set<Cell>();
  /** Cells whose asks all timed out. A late answer still takes one off. */
  readonly #silent = new Set<Cell>();
  readonly #asked = new Set<WorkerId>();
  readonly #answered = new Set<WorkerId>();
  readonly #found: Sighting[] = [];
  readonly #cleanUps: (() => void)[] = [];
  #wastedHops = 0;
  #resolve: ((found: Found) => void) | undefined;

  constructor(parts: SearchParts, goal: Goal, self: Peer, known: readonly Peer[]) {
    this.#parts = parts;
    this.#goal = goal;
    this.#box = boxOf(goal.query);
    this.result = new Promise((resolve) => {
      this.#resolve = resolve;
    });
    this.#cleanUps.push(
      parts.transport.environment.after(goal.deadlineMs, () => this.end(), 'background'),
    );
    this.#answered.add(self.id);
    if (matches(goal.query, self.sighting)) this.#found.push(self.sighting);
    this.#split(self, 0, known);
    this.#advance();
  }

  end(): void {
    const unanswered = this.#open.length + this.#inFlight.size + this.#silent.size;
    for (const cell of this.#inFlight) cell.cancelTimer?.();
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
    this.#resolve?.({
      workers: this.#found,
      isComplete: unanswered === 0 || this.#goal.wanted(this.#found) <= 0,
      hops: this.#asked.size,
      // Those yet to answer are judged by what was rumoured of them.
      wastedHops: this.#wastedHops + [...this.#inFlight].filter((cell) => !isLikely(cell)).length,
    });
    this.#resolve = undefined;
  }

  #advance(): void {
    const wanted = this.#goal.wanted(this.#found);
    // The more that it has missed, the wider it goes, so a rare match is still found in time.
    const width = Math.min(maxInFlight, wanted + Math.floor(this.#wastedHops / 2));
    while (wanted > 0 && this.#inFlight.size < width && this.#asked.size < maxHops) {
      const cell = this.#cheapestOpen();
      if (cell === undefined) break;
      // A likely match may yet lead to enough others, and save the detour.
      if (!isLikely(cell) && wanted <= maxInFlight && [...this.#inFlight].some(isLikely)) break;
      this.#open.splice(this.#open.lastIndexOf(cell), 1);
      this.#ask(cell);
    }
    if (wanted <= 0 || this.#inFlight.size === 0) this.end();
  }

  /** Of cells with equal cost it takes the newest, which makes the walk depth-first. */
  #cheapestOpen(): Cell | undefined {
    let cheapest: Cell | undefined;
    for (const cell of this.#open)
      if (cheapest === undefined || cell.cost <= cheapest.cost) cheapest = cell;
    return cheapest;
  }

  #ask(cell: Cell): void {
    const { transport } = this.#parts;
    const peer = cell.candidates.find(({ id }) => transport.isReachable(id));
    if (peer === undefined || cell.asksLeft-- === 0) {
      this.#silent.add(cell);
      return;
    }
    const { id } = peer;
    const sentAtMs = transport.environment.steadyMs();
    cell.candidates = [...cell.candidates.filter((other) => other !== peer), peer];
    this.#asked.add(id);
    this.#inFlight.add(cell);
    const onTimeout = (): void => {
      this.#parts.onSilence(id, sentAtMs);
      this.#inFlight.delete(cell);
      this.#open.push(cell);
      this.#advance();
    };
    cell.cancelTimer = transport.environment.after(answerTimeoutMs, onTimeout, 'background');
    const onAnswer: OnAnswer = (sender, links) => this.#onAnswer(cell, sender, links);
    this.#cleanUps.push(this.#parts.ask(id, this.#box, cell.depth, onAnswer));
  }

  #onAnswer(cell: Cell, sender: Peer, links: readonly Peer[]): void {
    if (!this.#answered.has(sender.id)) {
      this.#answered.add(sender.id);
      if (matches(this.#goal.query, sender.sighting)) this.#found.push(sender.sighting);
      else this.#wastedHops++;
    }
    if (!cell.isAnswered) {
      this.#withdraw(cell);
      cell.candidates = cell.candidates.filter(({ id }) => id !== sender.id);
      // One that has restarted with another profile can no longer speak for this cell.
      cell.isAnswered = sharedBits(sender.address, cell.address) >= cell.depth;
      if (cell.isAnswered) this.#split(sender, cell.depth, [...links, ...cell.candidates]);
      else if (cell.candidates.length > 0) this.#open.push(cell);
    }
    this.#advance();
  }

  #withdraw(cell: Cell): void {
    cell.cancelTimer?.();
    if (this.#inFlight.delete(cell) || this.#silent.delete(cell)) return;
    const index = this.#open.indexOf(cell);
    if (index >= 0) this.#open.splice(index, 1);
  }

  /** Opens the subcells around `centre`. They are disjoint, so no worker is reached by two paths. */
  #split(centre: Peer, depth: number, peers: readonly Peer[]): void {
    const subcells = new Map<number, Peer[]>();
    for (const peer of peers) {
      const shared = sharedBits(centre.address, peer.address);
      if (shared < depth || peer.id === centre.id || peer.id === this.#parts.transport.self)
        continue;
      const members = subcells.get(shared) ?? [];
      // A copy, since the table of peers changes its entries in place.
      if (!members.some(({ id }) => id === peer.id)) members.push({ ...peer });
      subcells.set(shared, members);
    }
    for (const [shared, members] of subcells) {
      const ranked = members
        .map((peer) => ({ peer, cost: this.#costOf(peer) }))
        .sort((a, b) => a.cost - b.cost || b.peer.seenAtMs - a.peer.seenAtMs)
        .slice(0, maxCandidates);
      const [best] = ranked;
      if (best === undefined || !overlaps(this.#box, best.peer.address, shared + 1)) continue;
      this.#open.push({
        address: best.peer.address,
        depth: shared + 1,
        candidates: ranked.map(({ peer }) => peer),
        cost: best.cost,
        asksLeft: ranked.length + retriesPerCell,
        isAnswered: false,
      });
    }
  }

  #costOf({ sighting }: Peer): number {
    if (!matches(this.#goal.query, sighting)) return Number.POSITIVE_INFINITY;
    return this.#goal.cost?.(sighting) ?? 0;
  }
}

function isLikely({ cost }: Cell): boolean {
  return cost < Number.POSITIVE_INFINITY;
}
