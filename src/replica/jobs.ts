import { DamagedError, QuorateError, StorageError } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import type { Step } from './step.ts';

export type Task<T> = (step: Step) => T | Promise<T>;

export interface Cost {
  readonly operations: number;
  readonly bytes: number;
}

export const free: Cost = { operations: 0, bytes: 0 };

interface Job extends Cost {
  readonly task: Task<unknown>;
  readonly resolve: (result: never) => void;
  readonly reject: (error: unknown) => void;
}

/** Whether an error is an answer to one caller, and not a fault of the replica. */
export function isRefusal(error: unknown): boolean {
  return (
    error instanceof QuorateError &&
    !(error instanceof StorageError || error instanceof DamagedError)
  );
}

/** Work that waits for the replica's loop. Each caller is answered only after the step's flush. */
export class Jobs {
  readonly #budget: Cost;
  readonly #waiting = new Queue<Job>();
  #started: Job[] = [];
  #answers: (() => void)[] = [];
  #operations = 0;
  #bytes = 0;

  /** `budget` is how much one step takes on. */
  constructor(budget: Cost) {
    this.#budget = budget;
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  get waitingCost(): Cost {
    return { operations: this.#operations, bytes: this.#bytes };
  }

  add<T>(task: Task<T>, { operations, bytes }: Cost): Promise<T> {
    this.#operations += operations;
    this.#bytes += bytes;
    return new Promise((resolve, reject) =>
      this.#waiting.push({ task, operations, bytes, resolve, reject }),
    );
  }

  /**
   * A task that refuses its input throws before it changes anything, and only its caller hears of
   * it. Any other error leaves the ledger in doubt, and is passed on to stop the replica.
   */
  async run(step: Step): Promise<void> {
    let { operations, bytes } = this.#budget;
    for (let left = this.#waiting.length; left > 0 && operations > 0 && bytes > 0; left--) {
      const job = this.#waiting.shift() as Job;
      this.#started.push(job);
      this.#operations -= job.operations;
      this.#bytes -= job.bytes;
      operations -= job.operations;
      bytes -= job.bytes;
      try {
        const result = await job.task(step);
        this.#answers.push(() => job.resolve(result as never));
      } catch (error) {
        if (!isRefusal(error)) throw error;
        this.#answers.push(() => job.reject(error));
      }
    }
  }

  answer(): void {
    for (const answer of this.#answers) answer();
    this.#answers = [];
    this.#started = [];
  }

  fail(error: Error): void {
    for (const job of this.#started) job.reject(error);
    for (let job = this.#waiting.shift(); job; job = this.#waiting.shift()) job.reject(error);
    this.#answers = [];
    this.#started = [];
    this.#operations = 0;
    this.#bytes = 0;
  }
}
