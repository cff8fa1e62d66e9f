import type { CancelTimer } from '../../base/environment.ts';
import { sortedMap } from '../../base/sorted-map.ts';

interface Event {
  readonly atMs: number;
  readonly order: number;
  readonly task: () => void;
}

const eventsPerRealTurn = 5_000;

/**
 * Simulated time. Events run one at a time, and every promise that one sets off is settled before
 * the next starts. The code under test does no real I/O, so the order of everything is fixed.
 */
export class Scheduler {
  readonly #events = sortedMap<Event, undefined>((a, b) => a.atMs - b.atMs || a.order - b.order);
  #nowMs = 0;
  #scheduled = 0;
  #eventsRun = 0;

  get nowMs(): number {
    return this.#nowMs;
  }

  get eventsRun(): number {
    return this.#eventsRun;
  }

  /** Events due at the same time run in the order in which they were scheduled. */
  after(delayMs: number, task: () => void): CancelTimer {
    const event = { atMs: this.#nowMs + delayMs, order: this.#scheduled++, task };
    this.#events.set(event, undefined);
    return () => this.#events.delete(event);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs events until `work` settles. Throws if it cannot, or not within `maxEvents`. */
  async run<T>(work: Promise<T>, maxEvents: number = Number.POSITIVE_INFINITY): Promise<T> {
    let isSettled = false;
    const settle = (): void => {
      isSettled = true;
    };
    work.then(settle, settle);
    for (let left = maxEvents; ; left--) {
      await this.#quiet();
      if (isSettled) return work;
      const event = this.#events.minKey();
      if (event === undefined)
        throw new Error('The simulation is stuck: something waits, and nothing is due.');
      if (left === 0) throw new Error(`The simulation has not ended after ${maxEvents} events.`);
      this.#events.delete(event);
      this.#nowMs = event.atMs;
      this.#eventsRun++;
      event.task();
    }
  }

  /**
   * Waits until every pending promise has run: a tick requested from within a promise comes after
   * them all. Now and then it yields to the real event loop, so that signals are handled.
   */
  #quiet(): Promise<void> {
    const defer = this.#eventsRun % eventsPerRealTurn === 0 ? setImmediate : process.nextTick;
    return new Promise((resolve) => queueMicrotask(() => defer(resolve)));
  }
}
