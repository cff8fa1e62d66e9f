import type { CancelTimer, Environment } from '../../base/environment.ts';
import type { WorkerId } from './types.ts';

const maxTries = 4;

/** Tries a few workers, one at a time, so that the same job or the same room is not promised twice. */
export class Round {
  readonly #environment: Environment;
  readonly #timeoutMs: number;
  readonly #tryNext: (tried: ReadonlySet<WorkerId>) => WorkerId | undefined;
  readonly #tried = new Set<WorkerId>();
  #awaited: { readonly worker: WorkerId; readonly cancel: CancelTimer } | undefined;

  /** `tryNext` sends to a worker and returns its id, or returns undefined if no worker is worth trying. */
  constructor(
    environment: Environment,
    timeoutMs: number,
    tryNext: (tried: ReadonlySet<WorkerId>) => WorkerId | undefined,
  ) {
    this.#environment = environment;
    this.#timeoutMs = timeoutMs;
    this.#tryNext = tryNext;
  }

  get awaited(): WorkerId | undefined {
    return this.#awaited?.worker;
  }

  /** Does nothing while one is under way. */
  start(): void {
    if (this.#awaited === undefined) this.next();
  }

  next(): void {
    this.#awaited?.cancel();
    this.#awaited = undefined;
    const worker = this.#tried.size < maxTries ? this.#tryNext(this.#tried) : undefined;
    if (worker === undefined) this.end();
    else this.waitFor(worker);
  }

  waitFor(worker: WorkerId): void {
    this.#tried.add(worker);
    const cancel = this.#environment.after(this.#timeoutMs, () => this.next(), 'background');
    this.#awaited = { worker, cancel };
  }

  end(): void {
    this.#awaited?.cancel();
    this.#awaited = undefined;
    this.#tried.clear();
  }
}
