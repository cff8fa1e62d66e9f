// The ordinary jobs that are committed to this worker, from joining its queue until nothing of them runs.
import type { CancelTimer } from '../../base/environment.ts';
import { fits } from './fit.ts';
import type { Entry, LocalQueue } from './local-queue.ts';
import { keepTrying } from './retry.ts';
import type { Board, Post, Profile, Runner, Ticket, WorkerId } from './types.ts';

export interface ResidentsParts {
  readonly post: Post;
  readonly profile: Profile;
  readonly queue: LocalQueue;
  readonly board: Board;
  readonly runner: Runner;
  readonly periodMs: number;
}

export interface ResidentsListener {
  /** How often it was passed in the queue that it comes from, if it is known to come from one. */
  bypassedBefore(ticket: Ticket): number | undefined;
  onJoined(id: string): void;
  onReleased(): void;
}

export interface Waiter {
  readonly ticket: Ticket;
  readonly entry: Entry;
  readonly hasMoved: boolean;
}

interface Resident {
  ticket: Ticket;
  /** `spent`: it holds nothing, and is kept so that the same version is not taken for news. */
  stage: 'waiting' | 'leaving' | 'claiming' | 'running' | 'stopping' | 'spent';
  readonly entry: Entry;
  hasMoved: boolean;
  cancelRetry?: CancelTimer;
  /** What was told while it was stopping. */
  successor?: Ticket;
}

export class Residents {
  readonly #parts: ResidentsParts;
  readonly #listener: ResidentsListener;
  readonly #all = new Map<string, Resident>();
  readonly #stops = new Set<Promise<void>>();

  constructor(parts: ResidentsParts, listener: ResidentsListener) {
    this.#parts = parts;
    this.#listener = listener;
  }

  /** The ticket names this worker. */
  update(ticket: Ticket): void {
    const resident = this.#all.get(ticket.id);
    if (resident === undefined) this.#admit(ticket);
    else if (resident.stage === 'stopping') resident.successor = ticket;
    else if (ticket.version <= resident.ticket.version) return;
    else if (isClaimOf(resident, ticket)) void this.#run(resident, ticket);
    else {
      this.remove(ticket.id);
      this.update(ticket);
    }
  }

  remove(id: string): void {
    const resident = this.#all.get(id);
    if (resident === undefined) return;
    resident.successor = undefined;
    resident.cancelRetry?.();
    if (resident.stage === 'running') this.#stop(resident);
    else if (resident.stage !== 'stopping') {
      this.#all.delete(id);
      this.#release(resident);
    }
  }

  async close(): Promise<void> {
    for (const id of [...this.#all.keys()]) this.remove(id);
    await Promise.all(this.#stops);
  }

  has(id: string, version: number): boolean {
    return (this.#all.get(id)?.ticket.version ?? -1) >= version;
  }

  /** Those of the entries that are ordinary jobs, and free to move. */
  waitersAmong(entries: readonly Entry[]): Waiter[] {
    return entries.flatMap(({ id }) => {
      const resident = this.#all.get(id);
      return resident?.stage === 'waiting' ? [resident] : [];
    });
  }

  /** For when word of a move comes after the job itself. */
  credit(id: string, bypassed: number): void {
    const resident = this.#all.get(id);
    if (resident?.stage !== 'waiting') return;
    resident.hasMoved = true;
    this.#parts.queue.credit(resident.entry, bypassed);
  }

  /** They are out of the queue meanwhile, so that no claim races with the move. */
  handOver(waiters: readonly Waiter[], to: WorkerId): void {
    const { queue, board } = this.#parts;
    // Youngest first, since taking one out may start those behind it.
    for (const { ticket } of waiters.toSorted((a, b) => b.ticket.order - a.ticket.order)) {
      const resident = this.#all.get(ticket.id);
      if (resident?.stage !== 'waiting') continue;
      resident.stage = 'leaving';
      queue.remove(ticket.id);
      void board.assign(ticket, to).then((hasLeft) => {
        if (hasLeft || resident.stage !== 'leaving') return;
        resident.stage = 'waiting';
        queue.add(resident.entry);
      });
    }
  }

  #admit(ticket: Ticket): void {
    const { id, order, needs } = ticket;
    const bypassed = this.#listener.bypassedBefore(ticket);
    const onGranted = (): void => this.#claim(resident);
    const entry = { id, order, needs, bypassed: bypassed ?? 0, onGranted };
    const resident: Resident = {
      ticket,
      stage: 'waiting',
      entry,
      hasMoved: bypassed !== undefined,
    };
    this.#all.set(id, resident);
    // A claim that is not ours is from before a restart, and nothing was set aside for it.
    if (ticket.phase === 'claimed' || !fits(needs, this.#parts.profile)) this.#giveBack(resident);
    else this.#parts.queue.add(entry);
    this.#listener.onJoined(id);
  }

  #claim(resident: Resident): void {
    const { board, post } = this.#parts;
    resident.stage = 'claiming';
    resident.cancelRetry = this.#keepTrying(() => board.claim(resident.ticket, [post.self]));
  }

  #giveBack(resident: Resident): void {
    resident.stage = 'spent';
    resident.cancelRetry = this.#keepTrying(() => this.#parts.board.giveBack(resident.ticket));
  }

  async #run(resident: Resident, ticket: Ticket): Promise<void> {
    const { runner, post, periodMs } = this.#parts;
    const isRunning = (): boolean => resident.stage === 'running';
    resident.cancelRetry?.();
    resident.ticket = ticket;
    resident.stage = 'running';
    try {
      if ((await runner.prepare(ticket)) && isRunning()) await runner.run(ticket);
    } catch {
      // A runner that throws has not seen to the ticket. Stopped and met anew, it is given back;
      // the delay keeps a lasting fault from spinning through commits.
      if (!isRunning()) return;
      const abandon = (): void => {
        resident.successor = ticket;
        this.#stop(resident);
      };
      resident.cancelRetry = post.environment.after(periodMs, abandon, 'background');
      return;
    }
    if (isRunning()) this.#release(resident);
  }

  #stop(resident: Resident): void {
    resident.stage = 'stopping';
    const stopped = new Promise<void>((resolve) => {
      const onStopped = (): boolean => {
        resolve();
        return true;
      };
      this.#keepTrying(() => this.#parts.runner.stop(resident.ticket).then(onStopped, () => false));
    }).then(() => {
      this.#stops.delete(stopped);
      this.#all.delete(resident.ticket.id);
      this.#release(resident);
      if (resident.successor) this.update(resident.successor);
    });
    this.#stops.add(stopped);
  }

  #release(resident: Resident): void {
    const { queue } = this.#parts;
    const { id } = resident.ticket;
    const wasGranted = queue.isGranted(id);
    const wasInQueue = wasGranted || resident.stage === 'waiting';
    resident.stage = 'spent';
    if (wasInQueue) queue.remove(id);
    if (wasGranted) this.#listener.onReleased();
  }

  #keepTrying(attempt: () => Promise<boolean>): CancelTimer {
    return keepTrying(this.#parts.post.environment, this.#parts.periodMs, attempt);
  }
}

function isClaimOf({ stage, ticket }: Resident, next: Ticket): boolean {
  return stage === 'claiming' && next.phase === 'claimed' && next.version === ticket.version + 1;
}
