// Workers that run the shipped matchmaker, and no jobs, on a simulated network.
import { present } from '../../base/assert.ts';
import { CellsMatchmaker } from '../../jobs/overlays/cells/cells.ts';
import { noResources } from '../../jobs/scheduling/fit.ts';
import type { Load, Profile, WorkerId } from '../../jobs/scheduling/types.ts';
import { Process } from '../../sim/world/process.ts';
import { Random } from '../../sim/world/random.ts';
import { Scheduler } from '../../sim/world/scheduler.ts';
import { upTo } from '../lists.ts';

export interface PoolWorker {
  readonly profile: Profile;
  readonly matchmaker: CellsMatchmaker;
  readonly process: Process;
  load: Load;
}

const contactCount = 3;

export class Pool {
  readonly scheduler: Scheduler = new Scheduler();
  readonly random: Random;
  readonly workers: Map<WorkerId, PoolWorker> = new Map();
  /** Says whether a message gets through. */
  carries: (from: WorkerId, to: WorkerId, message: unknown) => boolean = () => true;
  readonly #periodMs: number;
  /** The dead stay among the contacts, so that healing gets no help from outside. */
  readonly #everStarted: WorkerId[] = [];

  constructor(seed: string, periodMs: number) {
    this.random = new Random(seed);
    this.#periodMs = periodMs;
  }

  start(profile: Profile): PoolWorker {
    const { id } = profile;
    const process = new Process(this.scheduler, this.random, { offsetMs: 0 });
    const { cpus, memoryMb, diskMb } = profile;
    const matchmaker = new CellsMatchmaker({
      transport: {
        self: id,
        environment: process,
        send: (to, message) => this.#send(id, to, message),
        // Nobody is told of a death.
        isReachable: () => true,
      },
      profile,
      load: () => worker.load,
      contacts: () => upTo(contactCount).map(() => this.random.pick(this.#everStarted)),
      periodMs: this.#periodMs,
    });
    const load = { waiting: 0, running: 0, free: { cpus, memoryMb, diskMb }, demand: noResources };
    const worker: PoolWorker = { profile, matchmaker, process, load };
    this.workers.set(id, worker);
    this.#everStarted.push(id);
    return worker;
  }

  worker(id: WorkerId): PoolWorker {
    return present(this.workers.get(id), 'the worker is alive');
  }

  kill(id: WorkerId): void {
    this.worker(id).process.kill();
    this.workers.delete(id);
  }

  pass(durationMs: number): Promise<void> {
    return this.scheduler.run(this.scheduler.sleep(durationMs));
  }

  #send(from: WorkerId, to: WorkerId, message: unknown): void {
    if (!this.carries(from, to, message)) return;
    this.scheduler.after(5 + 20 * this.random.fraction(), () =>
      this.workers.get(to)?.matchmaker.receive(from, message),
    );
  }
}
