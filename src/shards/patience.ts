import type { CancelTimer, Environment } from '../base/environment.ts';
import { BoundError } from '../base/errors.ts';
import { abortable, abortError, onAbort } from '../base/waiting.ts';
import { shardLimits } from './limits.ts';

const firstPauseMs = 5;
const maxPauseMs = 200;

/** How long one call may wait in all, and whom to blame when that is over. It costs nothing until it is waited on. */
export class Patience {
  /** Undefined if the caller has set none. */
  readonly timeoutMs: number | undefined;
  /** The caller's own. */
  readonly outer: AbortSignal | undefined;
  blame: (seconds: string) => Error = (seconds) =>
    new BoundError(`The shards did not answer within ${seconds}.`);
  /** The replicas that have failed this call, as `shard member`. */
  readonly tried: Set<string> = new Set();
  readonly #environment: Environment;
  readonly #endsAtMs: number;
  #controller: AbortController | undefined;
  #cleanUps: CancelTimer[] = [];
  #pauseMs = firstPauseMs;
  readonly #closing: AbortSignal;

  private constructor(
    setting: Setting,
    timeoutMs: number | undefined,
    outer: AbortSignal | undefined,
  ) {
    this.#environment = setting.environment;
    this.#closing = setting.closing;
    this.timeoutMs = timeoutMs;
    this.outer = outer;
    this.#endsAtMs = setting.environment.steadyMs() + (timeoutMs ?? shardLimits.defaultTimeoutMs);
  }

  static async during<T>(
    setting: Setting,
    timeoutMs: number | undefined,
    outer: AbortSignal | undefined,
    work: (patience: Patience) => Promise<T>,
  ): Promise<T> {
    const patience = new Patience(setting, timeoutMs, outer);
    try {
      return await work(patience);
    } catch (error) {
      if (outer?.aborted) throw abortError(outer, 'waiting for a shard');
      if (setting.closing.aborted) throw setting.closing.reason;
      const isLate = patience.#controller?.signal.aborted;
      throw isLate
        ? patience.blame(`${(timeoutMs ?? shardLimits.defaultTimeoutMs) / 1_000} s`)
        : error;
    } finally {
      for (const cleanUp of patience.#cleanUps) cleanUp();
    }
  }

  get leftMs(): number {
    return Math.max(0, this.#endsAtMs - this.#environment.steadyMs());
  }

  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      const controller = new AbortController();
      const abort = (): void => controller.abort();
      this.#controller = controller;
      this.#cleanUps = [
        this.#environment.after(this.leftMs, abort),
        onAbort(this.outer, abort),
        onAbort(this.#closing, abort),
      ];
    }
    return this.#controller.signal;
  }

  wait<T>(work: Promise<T>): Promise<T> {
    return abortable(work, this.signal, 'waiting for a shard');
  }

  /** Before another try. Each is longer than the last. */
  async pause(): Promise<void> {
    const [chance = 0] = this.#environment.randomBytes(1);
    const delayMs = this.#pauseMs * (1 - chance / 512);
    this.#pauseMs = Math.min(maxPauseMs, 2 * this.#pauseMs);
    await this.wait(new Promise<void>((resume) => this.#environment.after(delayMs, resume)));
  }
}

export interface Setting {
  readonly environment: Environment;
  /** Its reason is the error for calls that it cuts short. */
  readonly closing: AbortSignal;
}
