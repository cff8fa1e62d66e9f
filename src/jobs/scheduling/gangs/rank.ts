// This worker's share of one claimed parallel job: it prepares, meets the others at a barrier, and runs. Rank
// 0 polls the others and starts last, so if it has run, all have started.
import type { CancelTimer } from '../../../base/environment.ts';
import type { LocalQueue } from '../local-queue.ts';
import type { Board, Runner, Ticket, WorkerId } from '../types.ts';
import {
  type Answer,
  type Call,
  type GangNetwork,
  leasePeriods,
  type Stage,
  stages,
} from './messages.ts';

/** A rank that is alive but never ready must not hold the others for ever. */
export const maxPrepareMs = 3_600_000;

export interface RankParts {
  readonly network: GangNetwork;
  readonly queue: LocalQueue;
  readonly board: Board;
  readonly runner: Runner;
}

interface Peer {
  stage: Stage;
  silentPeriods: number;
}

export class Rank {
  readonly ticket: Ticket;
  readonly #parts: RankParts;
  readonly #entryId: string | undefined;
  readonly #leader: WorkerId;
  /** The ranks that this one talks to. Rank 0 talks to all the others, and they talk only to rank 0. */
  readonly #peers = new Map<WorkerId, Peer>();
  readonly #deadlineMs: number;
  #stage: Stage = 'preparing';
  #isGo = false;
  #isEnded = false;
  #stopping: Promise<void> | undefined;
  #cancelTimer: CancelTimer | undefined;

  /** `entryId` is its pinned entry in the queue, if it still has one. */
  constructor(parts: RankParts, ticket: Ticket, entryId: string | undefined) {
    const { network } = parts;
    this.ticket = ticket;
    this.#parts = parts;
    this.#entryId = entryId;
    this.#leader = ticket.workers[0] as WorkerId;
    this.#deadlineMs = network.steadyMs() + maxPrepareMs;
    for (const worker of this.#isLeader ? ticket.workers.slice(1) : [this.#leader])
      this.#peers.set(worker, { stage: 'preparing', silentPeriods: 0 });
    if (entryId === undefined) void this.#giveBack();
    else {
      this.#tick();
      void this.#prepare();
    }
  }

  get #isLeader(): boolean {
    return this.#leader === this.#parts.network.self;
  }

  receive(from: WorkerId, message: Call | Answer): void {
    const peer = this.#peers.get(from);
    if (!peer || this.#stopping || message.version !== this.ticket.version) return;
    peer.silentPeriods = 0;
    if (message.type === 'answer') {
      if (stages.indexOf(message.stage) > stages.indexOf(peer.stage)) peer.stage = message.stage;
      if (this.#isLeader) this.#lead();
    } else if (!this.#isLeader) {
      if (message.isGo && this.#stage === 'prepared') void this.#run();
      else this.#answer();
    }
  }

  /** The ticket has moved on. Resolves once nothing runs and the resources are free. */
  end(): Promise<void> {
    this.#isEnded = true;
    this.#cancelTimer?.();
    return this.#stop();
  }

  /** As `end`, but the others are not left to wait for a rank that will never start. */
  leave(): Promise<void> {
    if (this.#stage !== 'started' && !this.#stopping) void this.#parts.board.giveBack(this.ticket);
    return this.end();
  }

  async #prepare(): Promise<void> {
    let isPrepared: boolean;
    try {
      isPrepared = await this.#parts.runner.prepare(this.ticket);
    } catch {
      return this.#abandon();
    }
    if (this.#stopping) return;
    if (!isPrepared) return this.#stop();
    this.#stage = 'prepared';
    if (this.#isLeader) this.#lead();
    else this.#answer();
  }

  #lead(): void {
    if (this.#stage !== 'prepared') return;
    if (!this.#isGo && this.#areAll('prepared')) {
      this.#isGo = true;
      this.#call();
    }
    if (this.#isGo && this.#areAll('started')) void this.#run();
  }

  #areAll(stage: Stage): boolean {
    for (const peer of this.#peers.values()) if (peer.stage !== stage) return false;
    return true;
  }

  async #run(): Promise<void> {
    this.#stage = 'started';
    this.#cancelTimer?.();
    if (!this.#isLeader) this.#answer();
    try {
      await this.#parts.runner.run(this.ticket);
    } catch {
      return this.#abandon();
    }
    if (!this.#stopping) this.#release();
  }

  /** Silence is counted in periods that this process has seen, so its own pause is not held against others. */
  #tick(): void {
    const { network } = this.#parts;
    const awaited = [...this.#peers.values()].filter(({ stage }) => stage !== 'started');
    for (const peer of awaited) peer.silentPeriods++;
    const isLate = network.steadyMs() > this.#deadlineMs;
    if (isLate || awaited.some(({ silentPeriods }) => silentPeriods > leasePeriods)) {
      void this.#giveBack();
      return;
    }
    if (this.#isLeader) this.#call();
    this.#cancelTimer = network.after(network.periodMs, () => this.#tick());
  }

  #call(): void {
    const { id, version } = this.ticket;
    for (const [worker, { stage }] of this.#peers)
      if (stage !== 'started')
        this.#parts.network.send(worker, { type: 'call', id, version, isGo: this.#isGo });
  }

  #answer(): void {
    const { id, version } = this.ticket;
    this.#parts.network.send(this.#leader, { type: 'answer', id, version, stage: this.#stage });
  }

  /** For a runner that throws. The delay keeps a lasting fault from spinning through commits. */
  #abandon(): void {
    if (this.#stopping) return;
    const { network } = this.#parts;
    void this.#stop();
    this.#cancelTimer = network.after(network.periodMs, () => void this.#giveBack());
  }

  /** Returns the job to `unplaced`. It tries again each period, since nothing else would. */
  async #giveBack(): Promise<void> {
    const { board, network } = this.#parts;
    void this.#stop();
    if (this.#isEnded || (await board.giveBack(this.ticket)) || this.#isEnded) return;
    this.#cancelTimer = network.after(network.periodMs, () => void this.#giveBack());
  }

  #stop(): Promise<void> {
    if (this.#stopping) return this.#stopping;
    this.#cancelTimer?.();
    const release = (): void => this.#release();
    // Deferred, so that a runner which calls back finds this rank already stopping.
    this.#stopping = Promise.resolve()
      .then(() => (this.#entryId === undefined ? undefined : this.#parts.runner.stop(this.ticket)))
      .then(release, release);
    return this.#stopping;
  }

  #release(): void {
    if (this.#entryId !== undefined) this.#parts.queue.remove(this.#entryId);
  }
}
