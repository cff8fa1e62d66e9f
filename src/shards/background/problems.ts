import { messageOf, QuorateError } from '../../base/errors.ts';
import { GivenUp, Moved } from '../hosting/endpoint.ts';

/** How long a problem that does not recur is still reported. */
const rememberMs = 15_000;

/** Work in the background has no caller to fail. Its errors are kept for `shard list`. */
export class Problems {
  /** Called for an error that is not a `QuorateError`, and so is a bug. The simulator fails on it. */
  onBug: ((error: unknown) => void) | undefined;
  readonly #steadyMs: () => number;
  readonly #latest = new Map<string, { message: string; atMs: number }>();

  constructor(steadyMs: () => number) {
    this.#steadyMs = steadyMs;
  }

  get all(): string[] {
    for (const [task, { atMs }] of this.#latest)
      if (this.#steadyMs() - atMs > rememberMs) this.#latest.delete(task);
    return [...this.#latest].map(([task, { message }]) => `While ${task}: ${message}`);
  }

  note(task: string, error: unknown): void {
    if (error instanceof Moved || error instanceof GivenUp) return;
    if (!(error instanceof QuorateError)) this.onBug?.(error);
    this.#latest.set(task, { message: messageOf(error), atMs: this.#steadyMs() });
  }

  /** Runs `work`, and keeps its error instead of throwing it. False if it failed. */
  async watch(task: string, work: () => Promise<unknown>): Promise<boolean> {
    try {
      await work();
      this.#latest.delete(task);
      return true;
    } catch (error) {
      this.note(task, error);
      return false;
    }
  }
}
