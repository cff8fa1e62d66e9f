// A job pool in simulated time: the shipped schedulers, queues and matchmakers, on a board in memory.
import { present } from '../../base/assert.ts';
import { deferred } from '../../base/waiting.ts';
import { LocalQueue } from '../../jobs/scheduling/local-queue.ts';
import { Scheduler } from '../../jobs/scheduling/scheduler.ts';
import type {
  Matchmaker,
  MatchmakerParts,
  Profile,
  Runner,
  Transport,
  WorkerId,
} from '../../jobs/scheduling/types.ts';
import { Process } from '../../sim/world/process.ts';
import { Random } from '../../sim/world/random.ts';
import { Scheduler as Clock } from '../../sim/world/scheduler.ts';
import { upTo } from '../lists.ts';
import { MemoryBoard } from './kim-board.ts';
import type { Job, Workload } from './kim-workload.ts';

export interface Setup {
  readonly makeMatchmaker: (parts: MatchmakerParts) => Matchmaker;
  readonly migration: { readonly push: boolean; readonly pull: boolean };
  readonly periodMs: number;
  readonly meanLatencyMs: number;
  readonly commitMs: number;
  /** Workers join during the first half of this, and jobs come after it. */
  readonly warmUpMs: number;
  /** After the last submission. */
  readonly patienceMs: number;
}

export interface Outcome {
  /** Of the jobs that started. */
  readonly waitsMs: readonly number[];
  /** Per worker and minute, while jobs are being submitted. */
  readonly messages: Readonly<Record<Layer, number>>;
  /** Assignments and claims. */
  readonly commitsPerJob: number;
}

type Layer = 'matchmaker' | 'scheduler';
type Worker = { readonly matchmaker: Matchmaker; readonly scheduler: Scheduler };

const contactCount = 3;

class Pool {
  readonly clock = new Clock();
  readonly #setup: Setup;
  readonly #workload: Workload;
  readonly #random: Random;
  readonly #board: MemoryBoard;
  readonly #jobs: ReadonlyMap<string, Job>;
  readonly #workers = new Map<WorkerId, Worker>();
  readonly #joined: WorkerId[] = [];
  readonly #waitsMs: number[] = [];
  readonly #allStarted = deferred();
  #sent = { matchmaker: 0, scheduler: 0 };

  constructor(seed: string, workload: Workload, setup: Setup) {
    this.#setup = setup;
    this.#workload = workload;
    this.#random = new Random(seed);
    this.#jobs = new Map(workload.jobs.map((job) => [job.id, job]));
    this.#board = new MemoryBoard({
      decide: () => this.clock.sleep(setup.commitMs).then(() => true),
      tell: (worker, id, ticket, isOwner) => {
        const { scheduler } = this.#worker(worker);
        if (ticket) scheduler.update(ticket, isOwner);
        else scheduler.forget(id);
      },
    });
  }

  async play(): Promise<Outcome> {
    const { profiles, jobs } = this.#workload;
    const { warmUpMs, patienceMs } = this.#setup;
    for (const profile of profiles) {
      this.#join(profile);
      await this.clock.sleep(warmUpMs / 2 / profiles.length);
    }
    await this.clock.sleep(warmUpMs - this.clock.nowMs);
    this.#sent = { matchmaker: 0, scheduler: 0 };
    for (const [order, { id, needs, atMs }] of jobs.entries()) {
      await this.clock.sleep(warmUpMs + atMs - this.clock.nowMs);
      const owner = this.#random.pick(this.#joined);
      this.#board.submit(
        { id, version: 1, order, needs, nodes: 1, phase: 'unplaced', workers: [] },
        owner,
      );
    }
    const workerMinutes = (profiles.length * (this.clock.nowMs - warmUpMs)) / 60_000;
    const messages = {
      matchmaker: this.#sent.matchmaker / workerMinutes,
      scheduler: this.#sent.scheduler / workerMinutes,
    };
    await Promise.race([this.#allStarted.promise, this.clock.sleep(patienceMs)]);
    return { waitsMs: this.#waitsMs, messages, commitsPerJob: this.#board.commits / jobs.length };
  }

  #join(profile: Profile): void {
    const { makeMatchmaker, periodMs, migration } = this.#setup;
    const queue = new LocalQueue(profile);
    const matchmaker = makeMatchmaker({
      transport: this.#transport(profile.id, 'matchmaker'),
      profile,
      periodMs,
      load: () => queue.load,
      contacts: () => this.#contactsOf(profile.id),
    });
    const scheduler = new Scheduler({
      transport: this.#transport(profile.id, 'scheduler'),
      board: this.#board,
      runner: this.#runner(profile),
      ...{ profile, queue, matchmaker, periodMs, migration },
    });
    this.#workers.set(profile.id, { matchmaker, scheduler });
    this.#joined.push(profile.id);
  }

  #contactsOf(self: WorkerId): WorkerId[] {
    if (this.#joined.length === 0) return [];
    const drawn = upTo(contactCount).map(() => this.#random.pick(this.#joined));
    return [...new Set(drawn)].filter((worker) => worker !== self);
  }

  #transport(self: WorkerId, layer: Layer): Transport {
    return {
      self,
      environment: new Process(this.clock, this.#random, { offsetMs: 0 }),
      isReachable: () => true,
      send: (to, message) => {
        this.#sent[layer]++;
        const latencyMs = this.#random.exponential(this.#setup.meanLatencyMs);
        this.clock.after(latencyMs, () => this.#worker(to)[layer].receive(self, message));
      },
    };
  }

  #runner({ speed }: Profile): Runner {
    const { warmUpMs, commitMs } = this.#setup;
    return {
      prepare: async () => true,
      run: async ({ id }) => {
        const { atMs, workMs } = present(this.#jobs.get(id), 'only submitted jobs run');
        const started = this.#waitsMs.push(this.clock.nowMs - warmUpMs - atMs);
        if (started === this.#jobs.size) this.#allStarted.resolve();
        await this.clock.sleep(workMs / speed);
        this.clock.after(commitMs, () => this.#board.finish(id));
      },
      stop: async () => {},
    };
  }

  #worker(id: WorkerId): Worker {
    return present(this.#workers.get(id), 'only workers that have joined are known');
  }
}

export function runPool(seed: string, workload: Workload, setup: Setup): Promise<Outcome> {
  const pool = new Pool(seed, workload, setup);
  return pool.clock.run(pool.play());
}
