import { Queue } from '../base/queue.ts';

/** Runs `work` on each item, so many at a time. After a failure no more are begun, and it is thrown once the rest have ended. */
export async function forEachConcurrently<T>(
  items: Iterable<T>,
  count: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const iterator = items[Symbol.iterator]();
  const failures: unknown[] = [];
  const worker = async (): Promise<void> => {
    while (failures.length === 0) {
      const next = iterator.next();
      if (next.done) return;
      await work(next.value).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: count }, worker));
  if (failures.length > 0) throw failures[0];
}

/** A weighted, first-in first-out semaphore. Work that is larger than the whole size runs alone. */
export class Semaphore {
  readonly #size: number;
  readonly #waiting = new Queue<{ size: number; begin: () => void }>();
  #used = 0;

  constructor(size = 1) {
    this.#size = size;
  }

  async run<T>(work: () => Promise<T>, size = 1): Promise<T> {
    if (this.#waiting.length === 0 && this.#fits(size)) this.#used += size;
    else await new Promise<void>((begin) => this.#waiting.push({ size, begin }));
    try {
      return await work();
    } finally {
      this.#used -= size;
      for (
        let next = this.#waiting.at(0);
        next && this.#fits(next.size);
        next = this.#waiting.at(0)
      ) {
        this.#used += next.size;
        this.#waiting.shift()?.begin();
      }
    }
  }

  #fits(size: number): boolean {
    return this.#used === 0 || this.#used + size <= this.#size;
  }
}

/** Coalesces calls to `work`. Each caller gets a run that began after its call, and concurrent callers share one. */
export function coalesced(work: () => Promise<void>): () => Promise<void> {
  let current: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () => {
    if (next !== undefined) return next;
    const run = current.then(() => {
      next = undefined;
      return work();
    });
    [next, current] = [run, run.catch(() => {})];
    return run;
  };
}
