import { DamagedError, QuorateError, StorageError } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import type { Cost } from './cost.ts';
import type { Step } from './step.ts';

export type Task<T> = (step: Step) => T | Promise<T>;

export const free: Cost = { operations: 0, bytes: 0 };
export const unlimited: Cost = {
  operations: Number.POSITIVE_INFINITY,
  bytes: Number.POSITIVE_INFINITY,
};

interface Entry extends Cost {
  /** It is cleared once it has run, so that what it holds can be collected before the flush ends. */
  task: Task<unknown> | undefined;
  readonly resolve: (result: never) => void;
  readonly reject: (error: unknown) => void;
  isRefused: boolean;
  /** What the task returned, or its refusal. */
  result: unknown;
}

/** Whether an error is an answer to one caller, and not a fault of the replica. */
export function isRefusal(error: unknown): boolean {
  return (
    error instanceof QuorateError &&
    !(error instanceof StorageError || error instanceof DamagedError)
  );
}

/** Work that waits for the replica's loop. Each caller is answered only after the step's flush. */
export class TaskQueue {
  readonly #waiting = new Queue<Entry>();
  #started: Entry[] = [];
  #operations = 0;
  #bytes = 0;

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
      this.#waiting.push({
        task,
        operations,
        bytes,
        resolve,
        reject,
        isRefused: false,
        result: undefined,
      }),
    );
  }

  /**
   * A task that refuses its input throws before it changes anything, and only its caller hears of
   * it. Any other error leaves the ledger in doubt, and is passed on to stop the replica.
   * The last task may overdraw the budget. Returns what was spent.
   */
  async run(step: Step, budget: Cost = unlimited): Promise<Cost> {
    let [operations, bytes] = [0, 0];
    for (let left = this.#waiting.length; left > 0; left--) {
      if (operations >= budget.operations || bytes >= budget.bytes) break;
      const entry = this.#waiting.shift() as Entry;
      this.#started.push(entry);
      this.#operations -= entry.operations;
      this.#bytes -= entry.bytes;
      operations += entry.operations;
      bytes += entry.bytes;
      try {
        const result = entry.task?.(step);
        entry.task = undefined;
        entry.result = result instanceof Promise ? await result : result;
      } catch (error) {
        if (!isRefusal(error)) throw error;
        entry.isRefused = true;
        entry.result = error;
      }
    }
    return { operations, bytes };
  }

  answer(): void {
    for (const entry of this.#started)
      (entry.isRefused ? entry.reject : entry.resolve)(entry.result as never);
    this.#started = [];
  }

  fail(error: Error): void {
    for (const entry of this.#started) entry.reject(error);
    for (let entry = this.#waiting.shift(); entry; entry = this.#waiting.shift())
      entry.reject(error);
    this.#started = [];
    this.#operations = 0;
    this.#bytes = 0;
  }
}
