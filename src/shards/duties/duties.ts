import type { CancelTimer } from '../../base/environment.ts';
import type { Links } from '../hosting/links.ts';
import type { ForwarderDependencies } from './forwarder.ts';
import { Forwarder } from './forwarder.ts';
import type { Locality } from './locality.ts';
import { Mover } from './mover.ts';
import { Planner } from './planner.ts';
import { Sweeper } from './sweeper.ts';

interface Dependencies extends ForwarderDependencies {
  readonly links: Links;
  readonly locality: Locality;
}

const tickMs = 250;

interface Duty {
  readonly task: string;
  readonly work: () => Promise<unknown>;
  running?: Promise<unknown>;
  isCalledAgain?: boolean;
}

/** What a member does for the shards unasked. Each duty looks at how things stand, so none has to remember anything. */
export class Duties {
  readonly #engine: Dependencies;
  readonly #all: Duty[];
  #cancelTick: CancelTimer | undefined;

  constructor(engine: Dependencies) {
    this.#engine = engine;
    const [planner, mover, forwarder, sweeper] = [
      new Planner(engine),
      new Mover(engine),
      new Forwarder(engine),
      new Sweeper(engine),
    ];
    this.#all = [
      { task: 'keeping the replicas', work: () => engine.hosts.tend() },
      { task: 'connecting the voters', work: async () => engine.links.tend() },
      { task: 'planning', work: () => planner.tend() },
      { task: 'moving keys', work: () => mover.tend() },
      { task: 'looking for parked writes', work: () => forwarder.tend() },
      { task: 'looking for holds', work: () => sweeper.tend() },
      {
        task: 'tidying',
        work: async () =>
          [...engine.hosts.all.values()].some(({ passedOn }) => passedOn.size > 0) &&
          engine.hosts.gatherRejections(),
      },
      { task: 'following the users', work: () => engine.locality.tend() },
    ];
  }

  /** Resolves when each has had a whole turn since the call. */
  wake(): Promise<unknown> {
    const { closing, root, environment } = this.#engine;
    // A copy of a member, or one that was removed, may only be read.
    if (closing.aborted || root.replica.halt || root.replica.isWitness()) return Promise.resolve();
    this.#cancelTick?.();
    this.#cancelTick = environment.after(tickMs, () => void this.wake(), 'background');
    return Promise.all(this.#all.map((duty) => this.#run(duty)));
  }

  async close(): Promise<void> {
    this.#cancelTick?.();
    await Promise.all(this.#all.map(({ running }) => running));
  }

  #run(duty: Duty): Promise<unknown> {
    const { troubles, closing } = this.#engine;
    duty.isCalledAgain = true;
    duty.running ??= (async (): Promise<void> => {
      while (duty.isCalledAgain && !closing.aborted) {
        duty.isCalledAgain = false;
        await troubles.watch(duty.task, duty.work);
      }
      duty.running = undefined;
    })();
    return duty.running;
  }
}
