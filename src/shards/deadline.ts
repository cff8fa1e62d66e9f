import type { CancelTimer, Environment } from '../base/environment.ts';
import { BoundError } from '../base/errors.ts';
import { abortable, abortError, onAbort } from '../base/waiting.ts';
import { shardLimits } from './limits.ts';

const firstPauseMs = 5;
const maxPauseMs = 200;

/**
 * The time that one call may take over all of its retries, and the error to throw when that runs out. It
 * makes no timer or signal until something waits on it.
 */
export class Deadline {
  /** Undefined if the caller has set none. */
  readonly timeoutMs: number | undefined;
  /** The caller's abort signal. */
  readonly outer: AbortSignal | undefined;
  timeoutError: (seconds: string) => Error = (seconds) =>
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
    context: DeadlineContext,
    timeoutMs: number | undefined,
    outer: AbortSignal | undefined,
  ) {
    this.#environment = context.environment;
    this.#closing = context.closing;
    this.timeoutMs = timeoutMs;
    this.outer = outer;
    this.#endsAtMs = context.environment.steadyMs() + (timeoutMs ?? shardLimits.defaultTimeoutMs);
  }

  static async during<T>(
    context: DeadlineContext,
    timeoutMs: number | undefined,
    outer: AbortSignal | undefined,
    work: (deadline: Deadline) => Promise<T>,
  ): Promise<T> {
    const deadline = new Deadline(context, timeoutMs, outer);
    try {
      return await work(deadline);
    } catch (error) {
      if (outer?.aborted) throw abortError(outer, 'waiting for a shard');
      if (context.closing.aborted) throw context.closing.reason;
      const isLate = deadline.#controller?.signal.aborted;
      throw isLate
        ? deadline.timeoutError(`${(timeoutMs ?? shardLimits.defaultTimeoutMs) / 1_000} s`)
        : error;
    } finally {
      for (const cleanUp of deadline.#cleanUps) cleanUp();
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

  /** Waits before a retry, with exponential back-off and jitter. */
  async pause(): Promise<void> {
    const [chance = 0] = this.#environment.randomBytes(1);
    const delayMs = this.#pauseMs * (1 - chance / 512);
    this.#pauseMs = Math.min(maxPauseMs, 2 * this.#pauseMs);
    await this.wait(new Promise<void>((resume) => this.#environment.after(delayMs, resume)));
  }
}

export interface DeadlineContext {
  readonly environment: Environment;
  /** Fires on shutdown. Calls that it cuts short fail with its reason. */
  readonly closing: AbortSignal;
}
