import { BoundError } from '../../base/errors.ts';
import type { Bound } from '../../machine/features/bounds/bound.ts';
import { boundsIn } from '../../machine/features/bounds/bound.ts';
import type { Submission } from '../../machine/outline.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { decodeChecked } from '../../machine/transaction-codec.ts';
import type { ReplicaState } from '../../replica/port.ts';
import type { TrackedWrite } from '../../replica/receipts.ts';
import type { Replica } from '../../replica/replica.ts';
import { Allowances } from './allowances.ts';
import { Reading } from './reading.ts';
import { Subscriptions } from './subscriptions.ts';
import { type Deadline, Waiters } from './waiters.ts';
import { boundsOver, Writing } from './writing.ts';

export const defaultTimeoutMs = 10_000;

class UnderBounds extends BoundError {
  readonly submission: Submission;
  readonly bounds: readonly Bound[];

  constructor(submission: Submission, bounds: readonly Bound[]) {
    super('The write is under a bound.');
    this.submission = submission;
    this.bounds = bounds;
  }
}

function refuseIfBounded(submission: Submission, { catalog }: ReplicaState): void {
  if (boundsIn(catalog).length === 0) return;
  const bounds = boundsOver(decodeChecked(submission.bytes), boundsIn(catalog));
  if (bounds.length > 0) throw new UnderBounds(submission, bounds);
}

const running = new WeakMap<Replica, Enforcer>();

/** All that keeps one replica to the space's bounds. In a space that has none, it does nothing. */
export class Enforcer {
  readonly waiters: Waiters;
  readonly reading: Reading;
  readonly subscriptions: Subscriptions;
  readonly #writing: Writing;

  private constructor(replica: Replica) {
    const waiters = new Waiters(replica);
    const reading = new Reading(waiters);
    const allowances = new Allowances(waiters);
    const writing = new Writing(waiters, reading, allowances);
    this.waiters = waiters;
    this.reading = reading;
    this.subscriptions = new Subscriptions(waiters, reading);
    waiters.checks.push(reading, this.subscriptions, allowances);
    this.#writing = writing;
  }

  static of(replica: Replica): Enforcer {
    const enforcer = running.get(replica) ?? new Enforcer(replica);
    running.set(replica, enforcer);
    return enforcer;
  }

  /**
   * A bound may be committed while a write is queued, so only the write's own step can tell whether it
   * is under one. If it is, the step refuses it, and it is made again once the bound allows.
   */
  submit(
    transaction: Transaction,
    signal: AbortSignal | undefined,
    timeoutMs: number | undefined,
  ): Promise<TrackedWrite> {
    return this.waiters.replica
      .submit(transaction, signal, refuseIfBounded)
      .catch((error: unknown) => {
        if (!(error instanceof UnderBounds)) throw error;
        const deadline = this.deadline(signal, timeoutMs, error.bounds);
        return this.waiters.follow(this.#writing.write(error.submission, deadline));
      });
  }

  /** Without a time of the caller's, the shortest of the bounds' counts. */
  deadline(
    signal: AbortSignal | undefined,
    timeoutMs: number | undefined,
    bounds: readonly Bound[] = [],
  ): Deadline {
    const shortest =
      bounds.length > 0 ? Math.min(...bounds.map((bound) => bound.timeoutMs)) : defaultTimeoutMs;
    return {
      signal,
      timeoutMs: timeoutMs ?? shortest,
      startMs: this.waiters.replica.environment.steadyMs(),
    };
  }
}
