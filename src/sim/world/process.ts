import type { CancelTimer, Environment } from '../../base/environment.ts';
import type { Random } from './random.ts';
import type { Scheduler } from './scheduler.ts';

/** A machine's wall clock, which outlives its processes. */
export interface WallClock {
  offsetMs: number;
}

/** One run of a program on a machine. Once it is killed, nothing that it waits for ever happens. */
export class Process implements Environment {
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  readonly #clock: WallClock;
  readonly #onKill = new Set<() => void>();
  #isAlive = true;
  #pausedUntilMs = 0;

  constructor(scheduler: Scheduler, random: Random, clock: WallClock) {
    this.#scheduler = scheduler;
    this.#random = random;
    this.#clock = clock;
  }

  get isAlive(): boolean {
    return this.#isAlive;
  }

  nowMs(): number {
    return this.#scheduler.nowMs + this.#clock.offsetMs;
  }

  steadyMs(): number {
    return this.#scheduler.nowMs;
  }

  after(delayMs: number, task: () => void): CancelTimer {
    const fire = (): void => {
      const pausedForMs = this.#pausedUntilMs - this.#scheduler.nowMs;
      if (!this.#isAlive) return;
      // The delay is never zero, or rounding could reschedule the event at the same instant for ever.
      if (pausedForMs > 0) cancel = this.#scheduler.after(pausedForMs + 1e-6, fire);
      else task();
    };
    let cancel = this.#scheduler.after(delayMs, fire);
    return () => cancel();
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  nextTurn(): Promise<void> {
    return this.sleep(0);
  }

  randomBytes(length: number): Uint8Array {
    return this.#random.bytes(length);
  }

  /** As when a laptop's lid is shut: timers and input pile up, then all come at once. */
  pause(durationMs: number): void {
    this.#pausedUntilMs = this.#scheduler.nowMs + durationMs;
  }

  /** Returns a function that removes the listener. */
  onKill(listener: () => void): () => void {
    this.#onKill.add(listener);
    return () => this.#onKill.delete(listener);
  }

  kill(): void {
    if (!this.#isAlive) return;
    this.#isAlive = false;
    for (const listener of [...this.#onKill]) listener();
  }
}
