import type { Bound } from '../../machine/bound.ts';
import { decodeChecked } from '../../machine/transaction.ts';
import type { Replica } from '../../replica/replica.ts';
import { Allowances } from './allowances.ts';
import { Keeper, type Patience } from './keeper.ts';
import { Reading } from './reading.ts';
import { Subscriptions } from './subscriptions.ts';
import { boundsOver, Writing } from './writing.ts';

export const defaultTimeoutMs = 10_000;

const running = new WeakMap<Replica, Enforcer>();

/** All that keeps one replica to the space's bounds. In a space that has none, it does nothing. */
export class Enforcer {
  readonly keeper: Keeper;
  readonly reading: Reading;
  readonly subscriptions: Subscriptions;

  private constructor(replica: Replica) {
    const keeper = new Keeper(replica);
    const reading = new Reading(keeper);
    const allowances = new Allowances(keeper);
    const writing = new Writing(keeper, reading, allowances);
    this.keeper = keeper;
    this.reading = reading;
    this.subscriptions = new Subscriptions(keeper, reading);
    keeper.duties.push(reading, this.subscriptions, allowances);
    replica.detour = (submission, { schema }, signal, timeoutMs) => {
      const bounds = boundsOver(decodeChecked(submission.bytes), schema.bounds);
      return bounds.length > 0
        ? keeper.follow(writing.write(submission, this.patience(signal, timeoutMs, bounds)))
        : undefined;
    };
  }

  static of(replica: Replica): Enforcer {
    const enforcer = running.get(replica) ?? new Enforcer(replica);
    running.set(replica, enforcer);
    return enforcer;
  }

  /** Without a time of the caller's, the shortest of the bounds' counts. */
  patience(
    signal: AbortSignal | undefined,
    timeoutMs: number | undefined,
    bounds: readonly Bound[] = [],
  ): Patience {
    const shortest =
      bounds.length > 0 ? Math.min(...bounds.map((bound) => bound.timeoutMs)) : defaultTimeoutMs;
    return {
      signal,
      timeoutMs: timeoutMs ?? shortest,
      startMs: this.keeper.replica.environment.steadyMs(),
    };
  }
}
