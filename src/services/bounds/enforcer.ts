import type { Bound } from '../../machine/bound.ts';
import { decodeChecked } from '../../machine/transaction.ts';
import type { Replica } from '../../replica/replica.ts';
import { Allowances } from './allowances.ts';
import { Reading } from './reading.ts';
import { Subscriptions } from './subscriptions.ts';
import { type Deadline, Waiters } from './waiters.ts';
import { boundsOver, Writing } from './writing.ts';

export const defaultTimeoutMs = 10_000;

const running = new WeakMap<Replica, Enforcer>();

/** All that keeps one replica to the space's bounds. In a space that has none, it does nothing. */
export class Enforcer {
  readonly waiters: Waiters;
  readonly reading: Reading;
  readonly subscriptions: Subscriptions;

  private constructor(replica: Replica) {
    const waiters = new Waiters(replica);
    const reading = new Reading(waiters);
    const allowances = new Allowances(waiters);
    const writing = new Writing(waiters, reading, allowances);
    this.waiters = waiters;
    this.reading = reading;
    this.subscriptions = new Subscriptions(waiters, reading);
    waiters.checks.push(reading, this.subscriptions, allowances);
    replica.detour = (submission, { schema }, signal, timeoutMs) => {
      const bounds = boundsOver(decodeChecked(submission.bytes), schema.bounds);
      return bounds.length > 0
        ? waiters.follow(writing.write(submission, this.deadline(signal, timeoutMs, bounds)))
        : undefined;
    };
  }

  static of(replica: Replica): Enforcer {
    const enforcer = running.get(replica) ?? new Enforcer(replica);
    running.set(replica, enforcer);
    return enforcer;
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
