import type { Outcome } from '../machine/outcome.ts';

/** How one write ends, as far as is known here. */
export class TrackedWrite {
  readonly id: string;
  #outcome: Outcome | undefined;
  #failure: Error | undefined;
  /** It is made on demand, since most writes are never waited for. */
  #final: Promise<Outcome> | undefined;
  #resolve: ((outcome: Outcome | Promise<never>) => void) | undefined;

  constructor(id: string, outcome?: Outcome) {
    this.id = id;
    this.#outcome = outcome;
  }

  get outcome(): Outcome | undefined {
    return this.#outcome;
  }

  get final(): Promise<Outcome> {
    this.#final ??= new Promise((resolve) => {
      this.#resolve = resolve;
    });
    this.#notify();
    return this.#final;
  }

  settle(outcome: Outcome): void {
    this.#outcome = outcome;
    this.#notify();
  }

  /** Call when the outcome can no longer become known in this process. */
  abandon(failure: Error): void {
    this.#failure = failure;
    this.#notify();
  }

  #notify(): void {
    if (this.#resolve === undefined) return;
    if (this.#outcome !== undefined) this.#resolve(this.#outcome);
    else if (this.#failure !== undefined) {
      // The caller may have read `final` without awaiting it, which must not be an unhandled rejection.
      this.#final?.catch(() => {});
      this.#resolve(Promise.reject(this.#failure));
    } else return;
    this.#resolve = undefined;
  }
}
