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

interface Task {
  readonly activity: string;
  readonly work: () => Promise<unknown>;
  running?: Promise<unknown>;
  isCalledAgain?: boolean;
}

/** The shards' background work. Each task reads the current state and acts on it, so none has to survive a restart. */
export class BackgroundTasks {
  readonly #engine: Dependencies;
  readonly #all: Task[];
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
      { activity: 'keeping the replicas', work: () => engine.hosts.reconcile() },
      { activity: 'connecting the voters', work: async () => engine.links.reconcile() },
      { activity: 'planning', work: () => planner.reconcile() },
      { activity: 'moving keys', work: () => mover.reconcile() },
      { activity: 'looking for parked writes', work: () => forwarder.reconcile() },
      { activity: 'looking for holds', work: () => sweeper.reconcile() },
      {
        activity: 'tidying',
        work: async () =>
          [...engine.hosts.all.values()].some(({ passedOn }) => passedOn.size > 0) &&
          engine.hosts.gatherRejections(),
      },
      { activity: 'following the users', work: () => engine.locality.reconcile() },
    ];
  }

  /** Resolves when every task has run from start to end since this call. */
  wake(): Promise<unknown> {
    const { closing, root, environment } = this.#engine;
    // A copy of a member, or one that was removed, may only be read.
    if (closing.aborted || root.replica.halt || root.replica.isWitness()) return Promise.resolve();
    this.#cancelTick?.();
    this.#cancelTick = environment.after(tickMs, () => void this.wake(), 'background');
    return Promise.all(this.#all.map((task) => this.#run(task)));
  }

  async close(): Promise<void> {
    this.#cancelTick?.();
    await Promise.all(this.#all.map(({ running }) => running));
  }

  #run(task: Task): Promise<unknown> {
    const { problems, closing } = this.#engine;
    task.isCalledAgain = true;
    task.running ??= (async (): Promise<void> => {
      while (task.isCalledAgain && !closing.aborted) {
        task.isCalledAgain = false;
        await problems.watch(task.activity, task.work);
      }
      task.running = undefined;
    })();
    return task.running;
  }
}
