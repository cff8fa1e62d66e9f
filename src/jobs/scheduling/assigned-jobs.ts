// The ordinary jobs that are committed to this worker, from joining its queue until nothing of them runs.
import type { CancelTimer } from '../../base/environment.ts';
import { fits } from './fit.ts';
import type { Entry, LocalQueue } from './local-queue.ts';
import { keepTrying } from './retry.ts';
import type { Board, Profile, Runner, Ticket, Transport, WorkerId } from './types.ts';

export interface AssignedJobsParts {
  readonly transport: Transport;
  readonly profile: Profile;
  readonly queue: LocalQueue;
  readonly board: Board;
  readonly runner: Runner;
  readonly periodMs: number;
}

export interface AssignedJobsListener {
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

interface AssignedJob {
  ticket: Ticket;
  /** A `spent` job holds no resources, and is kept so that a repeat of the same version is ignored. */
  stage: 'waiting' | 'leaving' | 'claiming' | 'running' | 'stopping' | 'spent';
  readonly entry: Entry;
  hasMoved: boolean;
  cancelRetry?: CancelTimer;
  /** The ticket that arrived while the job was stopping. */
  successor?: Ticket;
}

export class AssignedJobs {
  readonly #parts: AssignedJobsParts;
  readonly #listener: AssignedJobsListener;
  readonly #all = new Map<string, AssignedJob>();
  readonly #stops = new Set<Promise<void>>();

  constructor(parts: AssignedJobsParts, listener: AssignedJobsListener) {
    this.#parts = parts;
    this.#listener = listener;
  }

  /** The ticket names this worker. */
  update(ticket: Ticket): void {
    const job = this.#all.get(ticket.id);
    if (job === undefined) this.#admit(ticket);
    else if (job.stage === 'stopping') job.successor = ticket;
    else if (ticket.version <= job.ticket.version) return;
    else if (isClaimOf(job, ticket)) void this.#run(job, ticket);
    else {
      this.remove(ticket.id);
      this.update(ticket);
    }
  }

  remove(id: string): void {
    const job = this.#all.get(id);
    if (job === undefined) return;
    job.successor = undefined;
    job.cancelRetry?.();
    if (job.stage === 'running') this.#stop(job);
    else if (job.stage !== 'stopping') {
      this.#all.delete(id);
      this.#release(job);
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
      const job = this.#all.get(id);
      return job?.stage === 'waiting' ? [job] : [];
    });
  }

  /** Restores how often a job was passed over, if the message about its move arrives after the job itself. */
  credit(id: string, bypassed: number): void {
    const job = this.#all.get(id);
    if (job?.stage !== 'waiting') return;
    job.hasMoved = true;
    this.#parts.queue.credit(job.entry, bypassed);
  }

  /** Moves waiting jobs to another worker. They leave the queue meanwhile, so that no claim races with the move. */
  handOver(waiters: readonly Waiter[], to: WorkerId): void {
    const { queue, board } = this.#parts;
    // Youngest first, since taking one out may start those behind it.
    for (const { ticket } of waiters.toSorted((a, b) => b.ticket.order - a.ticket.order)) {
      const job = this.#all.get(ticket.id);
      if (job?.stage !== 'waiting') continue;
      job.stage = 'leaving';
      queue.remove(ticket.id);
      void board.assign(ticket, to).then((hasLeft) => {
        if (hasLeft || job.stage !== 'leaving') return;
        job.stage = 'waiting';
        queue.add(job.entry);
      });
    }
  }

  #admit(ticket: Ticket): void {
    const { id, order, needs } = ticket;
    const bypassed = this.#listener.bypassedBefore(ticket);
    const onGranted = (): void => this.#claim(job);
    const entry = { id, order, needs, bypassed: bypassed ?? 0, onGranted };
    const job: AssignedJob = {
      ticket,
      stage: 'waiting',
      entry,
      hasMoved: bypassed !== undefined,
    };
    this.#all.set(id, job);
    // A claim that is not ours is from before a restart, and nothing was set aside for it.
    if (ticket.phase === 'claimed' || !fits(needs, this.#parts.profile)) this.#giveBack(job);
    else this.#parts.queue.add(entry);
    this.#listener.onJoined(id);
  }

  #claim(job: AssignedJob): void {
    const { board, transport } = this.#parts;
    job.stage = 'claiming';
    job.cancelRetry = this.#keepTrying(() => board.claim(job.ticket, [transport.self]));
  }

  #giveBack(job: AssignedJob): void {
    job.stage = 'spent';
    job.cancelRetry = this.#keepTrying(() => this.#parts.board.giveBack(job.ticket));
  }

  async #run(job: AssignedJob, ticket: Ticket): Promise<void> {
    const { runner, transport, periodMs } = this.#parts;
    const isRunning = (): boolean => job.stage === 'running';
    job.cancelRetry?.();
    job.ticket = ticket;
    job.stage = 'running';
    try {
      if ((await runner.prepare(ticket)) && isRunning()) await runner.run(ticket);
    } catch {
      // A runner that throws has not updated the ticket. Stopping the job and admitting it again gives it
      // back. The delay keeps a lasting fault from spinning through commits.
      if (!isRunning()) return;
      const abandon = (): void => {
        job.successor = ticket;
        this.#stop(job);
      };
      job.cancelRetry = transport.environment.after(periodMs, abandon, 'background');
      return;
    }
    if (isRunning()) this.#release(job);
  }

  #stop(job: AssignedJob): void {
    job.stage = 'stopping';
    const stopped = new Promise<void>((resolve) => {
      const onStopped = (): boolean => {
        resolve();
        return true;
      };
      this.#keepTrying(() => this.#parts.runner.stop(job.ticket).then(onStopped, () => false));
    }).then(() => {
      this.#stops.delete(stopped);
      this.#all.delete(job.ticket.id);
      this.#release(job);
      if (job.successor) this.update(job.successor);
    });
    this.#stops.add(stopped);
  }

  #release(job: AssignedJob): void {
    const { queue } = this.#parts;
    const { id } = job.ticket;
    const wasGranted = queue.isGranted(id);
    const wasInQueue = wasGranted || job.stage === 'waiting';
    job.stage = 'spent';
    if (wasInQueue) queue.remove(id);
    if (wasGranted) this.#listener.onReleased();
  }

  #keepTrying(attempt: () => Promise<boolean>): CancelTimer {
    return keepTrying(this.#parts.transport.environment, this.#parts.periodMs, attempt);
  }
}

function isClaimOf({ stage, ticket }: AssignedJob, next: Ticket): boolean {
  return stage === 'claiming' && next.phase === 'claimed' && next.version === ticket.version + 1;
}
