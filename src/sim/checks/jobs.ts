// The job pool's promises, judged by what ran on the machines and by what the members were told.
import { demand } from './history.ts';

/** What a client asked for. Its token is in its command, its input and all that it prints. */
export interface JobOrder {
  readonly token: string;
  readonly submitter: string;
  readonly cpus: number;
  readonly memoryMb: number;
  readonly nodes: number;
  readonly retries: number;
  readonly durationMs: number;
  /** Its last rank fails in so many attempts. */
  readonly failingAttempts: number;
  readonly hasFiles: boolean;
  readonly isTalkative: boolean;
}

export interface Offer {
  readonly name: string;
  readonly cpus: number;
  readonly memoryMb: number;
  readonly allow: readonly string[];
}

/** A process that was started. */
export interface SeenRun {
  readonly order: JobOrder;
  readonly job: string;
  readonly attempt: number;
  readonly rank: number;
  readonly worker: Offer;
  /** Set if it ended by itself. */
  code?: number;
  isOver?: boolean;
  /** Its worker has told it to end, or was paused and could not. */
  isExcused?: boolean;
}

/** A committed result, as a member shows it. */
export interface Accepted {
  readonly id: string;
  readonly status: string;
  readonly code?: number;
  readonly reason?: string;
  readonly attempts: number;
  readonly workers: readonly string[];
}

export const printedBy = ({ order, job, attempt, rank, worker }: SeenRun): string =>
  `${order.token} ${job} ${attempt} ${rank} ${worker.name}\n`.repeat(order.isTalkative ? 200 : 1);

const describe = ({ job, attempt, rank, worker }: SeenRun): string =>
  `attempt ${attempt} of ${job}, rank ${rank}, on ${worker.name}`;

export class JobAudit {
  readonly runs: SeenRun[] = [];
  readonly #results = new Map<string, string>();

  sawStart(run: SeenRun): void {
    const { order, worker } = run;
    demand(worker.allow.includes(order.submitter), () => `${describe(run)} is not allowed there`);
    for (const other of this.runsOf(order, run.job)) {
      demand(
        other.attempt !== run.attempt || (other.rank !== run.rank && other.worker !== worker),
        () => `one claim has started both ${describe(other)} and ${describe(run)}`,
      );
      // A rank may be the last to hear that another has failed.
      demand(
        order.nodes > 1 || other.isOver || other.isExcused || other.attempt > run.attempt,
        () => `${describe(other)} goes on beside ${describe(run)}`,
      );
    }
    this.runs.push(run);
    const beside = this.runs.filter((other) => other.worker === worker && !other.isOver);
    for (const resource of ['cpus', 'memoryMb'] as const)
      demand(
        beside.reduce((sum, other) => sum + other.order[resource], 0) <= worker[resource],
        () => `${worker.name} is overcommitted in ${resource}: ${beside.map(describe).join('; ')}`,
      );
  }

  /** Returns the runs that produced the result, unless no run did. */
  sawResult(order: JobOrder, result: Accepted, shown: string): SeenRun[] {
    const { id, status, code, attempts, workers, reason } = result;
    const key = `${order.token} ${id}`;
    const earlier = this.#results.get(key) ?? shown;
    demand(earlier === shown, () => `${id} has had two results: ${earlier} and ${shown}`);
    this.#results.set(key, shown);
    if (status === 'cancelled' || reason?.includes('runs were lost')) return [];

    const all = this.runsOf(order, id);
    const runs = all.filter((run) => run.attempt === attempts && workers.includes(run.worker.name));
    const isFounded =
      runs.length === workers.length &&
      runs.some((run) => run.code === code) &&
      (status === 'succeeded'
        ? runs.filter((run) => run.code === 0).length === order.nodes
        : code !== 0 && all.filter((run) => run.code).length > order.retries);
    demand(isFounded, () => `the runs of ${id} do not bear out its result, ${shown}`);
    return runs;
  }

  runsOf(order: JobOrder, job: string): SeenRun[] {
    return this.runs.filter((run) => run.order === order && run.job === job);
  }
}
