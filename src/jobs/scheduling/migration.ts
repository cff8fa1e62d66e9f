// Moves waiting jobs between workers, by pull and by push, after Jik-Soo Kim. The messages are hints:
// a job moves only when its giver commits that, so a lost one costs time and nothing else.
import type { CancelTimer } from '../../base/environment.ts';
import type { AssignedJobs, AssignedJobsListener, Waiter } from './assigned-jobs.ts';
import type { LocalQueue } from './local-queue.ts';
import { isMigrationMessage, type MigrationMessage, type Move } from './migration-messages.ts';
import {
  backlog,
  chooseMoves,
  type QueueReport,
  startScore,
  wouldLevel,
  wouldStartAt,
} from './moves.ts';
import { Peers } from './peers.ts';
import { Round } from './round.ts';
import type { Matchmaker, Profile, Ticket, Transport, WorkerId } from './types.ts';

export interface MigrationParts {
  readonly transport: Transport;
  readonly profile: Profile;
  readonly queue: LocalQueue;
  readonly matchmaker: Matchmaker;
  readonly periodMs: number;
  /** Which kinds of move this worker starts; both by default. It answers other workers either way. */
  readonly migration?: { readonly push: boolean; readonly pull: boolean };
}

const maxAnswerMs = 1_000;
/** How many jobs at each end of the queue are considered, so that a long queue costs no more. */
const maxConsidered = 64;
const maxPromised = 256;

export class Migration implements AssignedJobsListener {
  readonly #parts: MigrationParts;
  readonly #assignedJobs: () => AssignedJobs;
  readonly #peers: Peers;
  readonly #pulling: Round;
  readonly #pushing: Round;
  readonly #promised = new Map<string, Move>();
  /** The jobs that a giver has promised. No more are asked for until these arrive. */
  #coming = new Set<string>();
  /** Whether the timer, and not an event, started the current rounds. Queues are levelled only on the timer. */
  #isPeriodic = false;
  #cancelTick: CancelTimer | undefined;
  #isClosed = false;

  constructor(parts: MigrationParts, assignedJobs: () => AssignedJobs) {
    const { transport, matchmaker, periodMs } = parts;
    const answerMs = Math.min(periodMs, maxAnswerMs);
    this.#parts = parts;
    this.#assignedJobs = assignedJobs;
    this.#peers = new Peers(transport, matchmaker, periodMs);
    this.#pulling = new Round(transport.environment, answerMs, (tried) => this.#askNext(tried));
    this.#pushing = new Round(transport.environment, answerMs, (tried) => this.#offerNext(tried));
    this.#tickAfter(periodMs * this.#chance());
  }

  bypassedBefore({ id, version }: Ticket): number | undefined {
    const move = this.#promised.get(id);
    this.#promised.delete(id);
    return move?.version === version ? move.bypassed : undefined;
  }

  onJoined(id: string): void {
    if (this.#coming.delete(id) && this.#coming.size === 0) this.#pulling.next();
    if (this.#parts.queue.isGranted(id)) return;
    this.#isPeriodic = false;
    this.#pushing.start();
  }

  onReleased(): void {
    this.#isPeriodic = false;
    this.#pulling.start();
  }

  receive(from: WorkerId, message: unknown): void {
    if (!isMigrationMessage(from, message)) return;
    this.#peers.note(message.sender);
    if (message.type === 'offer') this.#answerOffer(from);
    else if (message.type === 'give') this.#expect(from, message.moves);
    else {
      if (message.type === 'ask') this.#give(message.sender);
      if (this.#pushing.awaited === from) this.#pushing.next();
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#cancelTick?.();
    this.#pulling.end();
    this.#pushing.end();
  }

  #tickAfter(delayMs: number): void {
    const tick = (): void => {
      this.#tickAfter(this.#parts.periodMs);
      this.#isPeriodic = true;
      this.#pulling.start();
      this.#pushing.start();
    };
    this.#cancelTick = this.#parts.transport.environment.after(delayMs, tick, 'background');
  }

  #askNext(tried: ReadonlySet<WorkerId>): WorkerId | undefined {
    this.#coming.clear();
    if (this.#isClosed || this.#parts.migration?.pull === false) return undefined;
    const self = this.#report();
    const hasRoom = self.load.waiting === 0 && self.load.free.cpus > 0;
    if (!hasRoom && !this.#isPeriodic) return undefined;
    const peers = this.#peers.except(tried);
    const givers = peers.filter(
      (peer) => peer.load.waiting > 0 && (hasRoom || backlog(peer) > 2 * backlog(self)),
    );
    // A burst of short jobs may be over before gossip tells of it, so one that falls idle asks anyway.
    const mayGuess = self.load.running === 0 && tried.size === 0 && !this.#isPeriodic;
    const giver =
      lowest(givers, (peer) => -backlog(peer)) ??
      (mayGuess ? peers[Math.floor(peers.length * this.#chance())] : undefined);
    return giver && this.#send(giver.profile.id, { type: 'ask', sender: self });
  }

  #offerNext(tried: ReadonlySet<WorkerId>): WorkerId | undefined {
    if (this.#isClosed || this.#parts.migration?.push === false) return undefined;
    const waiters = this.#waiters();
    const taker = waiters.length > 0 ? this.#takerFor(waiters, tried) : undefined;
    return taker && this.#send(taker.profile.id, { type: 'offer', sender: this.#report() });
  }

  #takerFor(waiters: readonly Waiter[], tried: ReadonlySet<WorkerId>): QueueReport | undefined {
    const peers = this.#peers.except(tried);
    const withRoom = peers.filter(({ load }) => load.free.cpus > 0);
    for (const waiter of waiters) {
      const takers = withRoom.filter((peer) => wouldStartAt(waiter, peer));
      if (takers.length > 0) return lowest(takers, (peer) => startScore(waiter.ticket.needs, peer));
    }
    if (!this.#isPeriodic) return undefined;
    const [self, movable] = [this.#report(), waiters.slice(1)];
    const takers = peers.filter((peer) => movable.some((one) => wouldLevel(one, self, peer)));
    return lowest(takers, backlog);
  }

  #answerOffer(from: WorkerId): void {
    const isFree = this.#pulling.awaited === undefined;
    if (isFree) {
      this.#coming.clear();
      this.#pulling.waitFor(from);
    }
    this.#send(from, { type: isFree ? 'ask' : 'decline', sender: this.#report() });
  }

  #give(asker: QueueReport): void {
    const { moves: waiters, taker } = chooseMoves(this.#waiters(), this.#report(), asker);
    const moves = waiters.map(({ ticket: { id, version }, entry: { bypassed } }) => ({
      id,
      version: version + 1,
      bypassed,
    }));
    this.#peers.note(taker);
    this.#assignedJobs().handOver(waiters, asker.profile.id);
    this.#send(asker.profile.id, { type: 'give', moves, sender: this.#report() });
  }

  #expect(from: WorkerId, moves: readonly Move[]): void {
    const assignedJobs = this.#assignedJobs();
    const coming = new Set<string>();
    for (const move of moves) {
      if (assignedJobs.has(move.id, move.version)) assignedJobs.credit(move.id, move.bypassed);
      else {
        coming.add(move.id);
        this.#promised.set(move.id, move);
      }
    }
    for (const id of this.#promised.keys()) {
      if (this.#promised.size <= maxPromised) break;
      this.#promised.delete(id);
    }
    if (this.#pulling.awaited !== from) return;
    if (coming.size > 0) this.#coming = coming;
    else if (this.#coming.size === 0) this.#pulling.next();
  }

  #waiters(): Waiter[] {
    const { waiting } = this.#parts.queue;
    const back = waiting.slice(Math.max(maxConsidered, waiting.length - maxConsidered));
    return this.#assignedJobs().waitersAmong([...waiting.slice(0, maxConsidered), ...back]);
  }

  #report(): QueueReport {
    const { profile, queue } = this.#parts;
    return { profile, load: queue.load, firstBypassed: queue.waiting[0]?.bypassed ?? 0 };
  }

  #send(to: WorkerId, message: MigrationMessage): WorkerId {
    this.#parts.transport.send(to, message);
    return to;
  }

  #chance(): number {
    return (this.#parts.transport.environment.randomBytes(1)[0] ?? 0) / 256;
  }
}

function lowest<T>(items: readonly T[], score: (item: T) => number): T | undefined {
  const scores = items.map(score);
  return items[scores.indexOf(Math.min(...scores))];
}
