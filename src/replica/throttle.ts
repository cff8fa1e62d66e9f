import type { CancelTimer, Environment } from '../base/environment.ts';
import type { Cost } from './cost.ts';
import { free } from './task-queue.ts';

/** Local writes stay below what a step can commit, so that a backlog shrinks whenever a quorum is there. */
const perStep: Cost = { operations: 4_000, bytes: 2 << 20 };
/** A throttled step may write this much for each operation committed. It is below 1, so that the backlog shrinks. */
const writesPerCommit = 0.75;
/** This much is allowed even if nothing commits, so that writers are slowed and never stopped. */
const trickle: Cost = { operations: 100, bytes: 1 << 20 };
const trickleEveryMs = 50;

/** Limits the local writes of each step while a connected quorum is falling behind. Offline writes are never slowed. */
export class WriteThrottle {
  readonly #congestion: Cost;
  readonly #environment: Environment;
  readonly #onAllowed: () => void;
  /** Undefined unless writers are being slowed. */
  #allowance: Cost | undefined;
  #cancelTrickle: CancelTimer | undefined;

  constructor(congestion: Cost, environment: Environment, onAllowed: () => void) {
    this.#congestion = congestion;
    this.#environment = environment;
    this.#onAllowed = onAllowed;
  }

  get isSlowing(): boolean {
    return this.#allowance !== undefined;
  }

  get budget(): Cost {
    return this.#allowance ?? perStep;
  }

  get allowsWrites(): boolean {
    return this.budget.operations > 0 && this.budget.bytes > 0;
  }

  /** Call after each step, with what it wrote and committed. */
  update(written: Cost, committed: Cost, backlog: Cost, hasQuorum: () => boolean): void {
    const { operations, bytes } = this.#congestion;
    const isLong = backlog.operations > operations || backlog.bytes > bytes;
    if (!isLong || !hasQuorum()) this.release();
    else if (this.#allowance === undefined)
      this.#allowance = written.operations > 0 ? free : trickle;
    else this.#allow((unit) => writesPerCommit * committed[unit] - written[unit]);
    if (!this.allowsWrites) this.#trickleSoon();
  }

  release(): void {
    this.#cancelTrickle?.();
    this.#cancelTrickle = undefined;
    this.#allowance = undefined;
  }

  #allow(more: (unit: keyof Cost) => number): void {
    // One large write may overdraw it, but the next does not have to make up for that.
    const next = (unit: keyof Cost): number =>
      Math.max(0, Math.min(perStep[unit], this.budget[unit] + more(unit)));
    this.#allowance = { operations: next('operations'), bytes: next('bytes') };
  }

  #trickleSoon(): void {
    this.#cancelTrickle ??= this.#environment.after(trickleEveryMs, () => {
      this.#cancelTrickle = undefined;
      this.#allow((unit) => trickle[unit]);
      this.#onAllowed();
    });
  }
}
