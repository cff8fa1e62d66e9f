// A simulated pool for parallel jobs: the shipped scheduling code, over a network and a board in memory.
import { type Deferred, deferred } from '../../base/waiting.ts';
import { matches } from '../../jobs/scheduling/fit.ts';
import { Gangs, type GangsParts } from '../../jobs/scheduling/gangs/gangs.ts';
import { LocalQueue } from '../../jobs/scheduling/local-queue.ts';
import type {
  Board,
  Matchmaker,
  MatchmakerParts,
  Profile,
  Runner,
  Ticket,
  Transport,
  WorkerId,
} from '../../jobs/scheduling/types.ts';
import { Process } from '../../sim/world/process.ts';
import type { Random } from '../../sim/world/random.ts';
import { Scheduler } from '../../sim/world/scheduler.ts';
import { at, upTo } from '../lists.ts';

export type Placer = Pick<Gangs, 'update' | 'forget' | 'receive' | 'close'>;

export interface PoolSetup {
  readonly random: Random;
  readonly workers: number;
  readonly cpus: number;
  readonly periodMs: number;
  /** From asking the board to the change, and again from the change to a worker's seeing it. */
  commitMs(): number;
  /** When each copy of a message arrives. None loses it. */
  delaysMs(from: number, to: number): readonly number[];
  prepareMs?(worker: number): number;
  /** Without it, searches see all live workers as they are. */
  matchmaker?(parts: Omit<MatchmakerParts, 'periodMs'>): Matchmaker;
  /** For jobs of one node. */
  placer?(parts: GangsParts): Placer;
  onEvent?(event: 'prepared' | 'started' | 'ended', worker: Worker, ticket: Ticket): void;
}

export interface Worker {
  readonly index: number;
  readonly profile: Profile;
  readonly process: Process;
  readonly queue: LocalQueue;
  readonly gangs: Gangs;
  readonly placer: Placer | undefined;
  readonly matchmaker: Matchmaker;
  /** It sees changes in order. */
  toldAtMs: number;
}

export interface Job {
  ticket: Ticket;
  owner: Worker;
  readonly runMs: number;
  readonly told: Set<Worker>;
  readonly done: Deferred<void>;
  ranksEnded: number;
  /** Of its last rank, in its last attempt. */
  startedAtMs?: number;
}

export class Pool {
  readonly clock: Scheduler = new Scheduler();
  readonly workers: readonly Worker[];
  /** The unfinished ones. */
  readonly jobs: Map<string, Job> = new Map();
  messages = 0;
  givenBack = 0;
  readonly #setup: PoolSetup;
  #submitted = 0;

  constructor(setup: PoolSetup) {
    this.#setup = setup;
    this.workers = upTo(setup.workers).map((index) => this.#start(index));
  }

  submit(nodes: number, runMs: number, more: { cpus?: number; maxLatencyMs?: number } = {}): Job {
    const { cpus = 1, maxLatencyMs } = more;
    const order = this.#submitted++;
    const needs = { cpus, memoryMb: 1, diskMb: 1, labels: [], submitter: 'user' };
    const id = `job${order}`;
    const job: Job = {
      ticket: { id, version: 0, order, needs, nodes, maxLatencyMs, phase: 'unplaced', workers: [] },
      owner: this.#anyWorker(),
      runMs,
      told: new Set(),
      done: deferred(),
      ranksEnded: 0,
    };
    this.jobs.set(id, job);
    this.clock.after(this.#setup.commitMs(), () => this.#tell(job));
    return job;
  }

  /** After `noticeMs` its jobs get other owners, and those that it ran go back. */
  kill(worker: Worker, noticeMs: number): void {
    worker.process.kill();
    this.clock.after(noticeMs, () => {
      for (const job of this.jobs.values()) {
        if (job.owner === worker) job.owner = this.#anyWorker();
        if (job.ticket.workers.includes(worker.profile.id)) this.#change(job, 'unplaced', []);
        else this.#tell(job);
      }
    });
  }

  finish(job: Job): void {
    this.jobs.delete(job.ticket.id);
    this.#tell(job);
    job.done.resolve();
  }

  #anyWorker(): Worker {
    return this.#setup.random.pick(this.workers.filter(({ process }) => process.isAlive));
  }

  #worker(id: WorkerId): Worker {
    return at(this.workers, Number(id));
  }

  #start(index: number): Worker {
    const { random, cpus, periodMs, workers } = this.#setup;
    const capacity = { cpus, memoryMb: 1_024, diskMb: 1_024 };
    const kind = { platform: 'linux-x64', labels: [], speed: 1, allows: ['user'] };
    const profile = { id: String(index), ...capacity, ...kind };
    const process = new Process(this.clock, random, { offsetMs: 0 });
    const queue = new LocalQueue(capacity);
    const postTo = (part: 'gangs' | 'placer' | 'matchmaker'): Transport => ({
      self: profile.id,
      environment: process,
      isReachable: () => true,
      send: (to, message) => {
        if (part === 'gangs') this.messages++;
        for (const delayMs of process.isAlive ? this.#setup.delaysMs(index, Number(to)) : [])
          this.clock.after(delayMs, () => {
            const receiver = this.#worker(to);
            if (receiver.process.isAlive) receiver[part]?.receive(profile.id, message);
          });
      },
    });
    const matchmaker =
      this.#setup.matchmaker?.({
        transport: postTo('matchmaker'),
        profile,
        load: () => queue.load,
        contacts: () => upTo(3).map(() => String(random.integer(0, workers - 1))),
      }) ?? this.#directory();
    const board = this.#board(process);
    const parts = { profile, queue, matchmaker, board, runner: this.#runner(index), periodMs };
    const gangs = new Gangs({ ...parts, transport: postTo('gangs') });
    const placer = this.#setup.placer?.({ ...parts, transport: postTo('placer') });
    return { index, profile, process, queue, gangs, placer, matchmaker, toldAtMs: 0 };
  }

  #directory(): Matchmaker {
    return {
      find: async (query, limit) => {
        const workers = this.#setup.random
          .shuffled(this.workers.filter(({ process }) => process.isAlive))
          .map(({ profile, queue }) => ({ profile, load: queue.load }))
          .filter((sighting) => matches(query, sighting));
        return { workers: workers.slice(0, limit), isComplete: true, hops: 0, wastedHops: 0 };
      },
      place: async () => undefined,
      neighbours: () => [],
      receive() {},
      close() {},
    };
  }

  #board(process: Process): Board {
    const commit = async (
      { id, version }: Ticket,
      phase: Ticket['phase'],
      workers: readonly WorkerId[],
    ): Promise<boolean> => {
      await this.clock.sleep(this.#setup.commitMs());
      const job = this.jobs.get(id);
      const holds =
        job?.ticket.version === version &&
        workers.every((worker) => this.#worker(worker).process.isAlive);
      if (holds && phase === 'unplaced') this.givenBack++;
      if (holds) this.#change(job, phase, workers);
      await process.sleep(0);
      return holds;
    };
    return {
      assign: (ticket, worker) => commit(ticket, 'queued', [worker]),
      claim: (ticket, workers) => commit(ticket, 'claimed', workers),
      giveBack: (ticket) => commit(ticket, 'unplaced', []),
    };
  }

  #change(job: Job, phase: Ticket['phase'], workers: readonly WorkerId[]): void {
    job.ticket = { ...job.ticket, version: job.ticket.version + 1, phase, workers };
    job.ranksEnded = 0;
    this.#tell(job);
  }

  #tell(job: Job): void {
    const { ticket, owner, told } = job;
    const isOver = !this.jobs.has(ticket.id);
    for (const worker of [owner, ...ticket.workers.map((id) => this.#worker(id))]) told.add(worker);
    for (const worker of told) {
      const placer = ticket.nodes > 1 ? worker.gangs : worker.placer;
      const { nowMs } = this.clock;
      worker.toldAtMs = Math.max(worker.toldAtMs + 1e-3, nowMs + this.#setup.commitMs());
      worker.process.after(worker.toldAtMs - nowMs, () =>
        isOver ? placer?.forget(ticket.id) : placer?.update(ticket, worker === owner),
      );
    }
  }

  #runner(index: number): Runner {
    const { onEvent, prepareMs, commitMs } = this.#setup;
    const stops = new Map<string, () => void>();
    const keyOf = ({ id, version }: Ticket): string => `${id} ${version}`;
    return {
      prepare: async (ticket) => {
        const worker = at(this.workers, index);
        if (prepareMs) await worker.process.sleep(prepareMs(index));
        onEvent?.('prepared', worker, ticket);
        return true;
      },
      run: (ticket) =>
        new Promise((resolve) => {
          const worker = at(this.workers, index);
          const job = this.jobs.get(ticket.id);
          const isCurrent = (): boolean => job?.ticket.version === ticket.version;
          const end = (): void => {
            cancel();
            stops.delete(keyOf(ticket));
            onEvent?.('ended', worker, ticket);
            resolve();
          };
          const cancel = worker.process.after(job?.runMs ?? 0, () => {
            end();
            if (job && isCurrent() && ++job.ranksEnded === ticket.nodes)
              this.clock.after(commitMs(), () => this.finish(job));
          });
          stops.set(keyOf(ticket), end);
          if (job && isCurrent()) job.startedAtMs = this.clock.nowMs;
          onEvent?.('started', worker, ticket);
        }),
      stop: async (ticket) => {
        if (!stops.has(keyOf(ticket))) return;
        await at(this.workers, index).process.sleep(commitMs());
        stops.get(keyOf(ticket))?.();
      },
    };
  }
}
