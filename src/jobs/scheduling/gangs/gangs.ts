// One worker's part in parallel jobs, after Jackson: as a job's owner (his representative), as a holder of
// reservations, and as a rank.
import type { LocalQueue } from '../local-queue.ts';
import type { Board, Matchmaker, Profile, Runner, Ticket, Transport, WorkerId } from '../types.ts';
import { type GangNetwork, isMessage, type Message, type Status } from './messages.ts';
import { GangPlacements } from './placements.ts';
import { Prober } from './prober.ts';
import { Rank, type RankParts } from './rank.ts';
import { Reservations } from './reservations.ts';

export interface GangsParts {
  readonly transport: Transport;
  readonly profile: Profile;
  readonly queue: LocalQueue;
  readonly matchmaker: Matchmaker;
  readonly board: Board;
  readonly runner: Runner;
  /** The period of renewals and resends, which must be the same on all workers. A reservation lasts ten periods. */
  readonly periodMs: number;
}

export class Gangs {
  readonly #parts: RankParts;
  readonly #prober: Prober;
  readonly #reservations: Reservations;
  readonly #placements: GangPlacements;
  /** Kept after a run has ended, since rank 0 may yet ask whether it started. */
  readonly #ranks = new Map<string, Rank>();
  readonly #stopping = new Set<Promise<void>>();
  #isClosed = false;

  constructor({ transport, profile, queue, matchmaker, board, runner, periodMs }: GangsParts) {
    const network = networkOver(transport, periodMs, (message) =>
      this.receive(transport.self, message),
    );
    this.#prober = new Prober(network);
    this.#reservations = new Reservations(network, profile, queue);
    this.#placements = new GangPlacements({ network, matchmaker, board, meter: this.#prober });
    this.#parts = { network, queue, board, runner };
  }

  /**
   * Takes the committed ticket. The caller must pass every job that this worker owns or runs, or did, in
   * order of version; versions may be skipped or repeated.
   */
  update(ticket: Ticket, isOwner: boolean): void {
    if (this.#isClosed || ticket.nodes < 2) return;
    const { id, version, phase, workers } = ticket;
    const isToPlace = isOwner && phase === 'unplaced';
    if (!isToPlace || this.#placements.versionOf(id) !== version) this.#placements.end(id, ticket);
    if (this.#ranks.get(id)?.ticket.version !== version) this.#endRank(id);

    if (phase === 'claimed' && workers.includes(this.#parts.network.self) && !this.#ranks.has(id))
      this.#ranks.set(id, new Rank(this.#parts, ticket, this.#reservations.take(ticket)));
    if (phase === 'claimed') this.#reservations.drop(id, version);
    if (isToPlace) this.#placements.add(ticket);
  }

  /** Drops a job that has finished, or was cancelled. */
  forget(id: string): void {
    this.#placements.end(id);
    this.#endRank(id);
    this.#reservations.drop(id);
  }

  /** Why a job that this worker owns has not started, in words for a user, if that is known. */
  obstacleTo(id: string): string | undefined {
    return this.#placements.obstacleTo(id);
  }

  receive(from: WorkerId, message: unknown): void {
    if (this.#isClosed || !isMessage(message)) return;
    switch (message.type) {
      case 'reserve':
        if (message.version >= (this.#ranks.get(message.id)?.ticket.version ?? 0))
          this.#reservations.reserve(from, message);
        break;
      case 'cancel':
        this.#reservations.cancel(message);
        break;
      case 'status':
        this.#onStatus(from, message);
        break;
      case 'call':
      case 'answer':
        this.#ranks.get(message.id)?.receive(from, message);
        break;
      default:
        this.#prober.receive(from, message);
    }
  }

  /** Resolves once nothing that it started runs. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#placements.close();
    this.#prober.close();
    this.#reservations.close();
    for (const rank of this.#ranks.values()) this.#track(rank.leave());
    this.#ranks.clear();
    await Promise.all(this.#stopping);
  }

  #onStatus(from: WorkerId, status: Status): void {
    const { id, campaign, step, state } = status;
    if (this.#placements.of(id)?.receive(from, status)) return;
    // Cancel a reservation that a late request or a lost cancel left behind. A pinned one stays: it may be about to run.
    if (state === 'ready') this.#parts.network.send(from, { type: 'cancel', id, campaign, step });
  }

  #endRank(id: string): void {
    const rank = this.#ranks.get(id);
    this.#ranks.delete(id);
    if (rank) this.#track(rank.end());
  }

  #track(stopping: Promise<void>): void {
    this.#stopping.add(stopping);
    void stopping.then(() => this.#stopping.delete(stopping));
  }
}

function networkOver(
  transport: Transport,
  periodMs: number,
  loopBack: (message: Message) => void,
): GangNetwork {
  const { self, environment } = transport;
  const run = Array.from(environment.randomBytes(8), (byte) => byte.toString(16)).join('');
  let tokens = 0;
  return {
    self,
    periodMs,
    send(to, message) {
      if (to === self) void Promise.resolve(message).then(loopBack);
      else transport.send(to, message);
    },
    isReachable: (worker) => worker === self || transport.isReachable(worker),
    after: (delayMs, task) => environment.after(delayMs, task, 'background'),
    steadyMs: () => environment.steadyMs(),
    newToken: () => `${run}-${tokens++}`,
  };
}
