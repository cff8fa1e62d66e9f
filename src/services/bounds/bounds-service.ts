import { BoundError } from '../../base/errors.ts';
import { inRange } from '../../base/range.ts';
import { type Bound, boundsIn, hasBounds, holdsAt } from '../../machine/features/bounds/bound.ts';
import type { Submission } from '../../machine/outline.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { decodeChecked } from '../../machine/transaction-codec.ts';
import type { ReplicaState } from '../../replica/port.ts';
import type { Replica } from '../../replica/replica.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import type {
  Demand,
  ParcelHandler,
  SessionHandler,
  SessionPort,
} from '../../sync/service-port.ts';
import { type Caller, type Calls, laterMoment, type Moment, type Scope } from '../calls.ts';
import type { Service } from '../service.ts';
import { Allowances } from './allowances.ts';
import { Reading } from './reading.ts';
import { Reporting, reportsByParcel } from './reporting.ts';
import { withSessionGuarantees } from './session-guarantees.ts';
import { Subscriptions } from './subscriptions.ts';
import { Waiters } from './waiters.ts';
import { overlaps } from './weights.ts';
import { boundsOver, Writing } from './writing.ts';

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

/** Keeps one replica to the space's bounds, and keeps sessions' guarantees. It is idle in a space without either. */
export class BoundsService implements Service {
  readonly name = 'error bounds';
  // All that it keeps is in the replica's store.
  readonly backup = 'nothing to add';
  readonly verify = 'nothing to add';
  // The status does not say which calls a bound is holding up.
  readonly status = 'not covered';
  readonly checkRemoval = 'nothing to add';
  readonly bundle: ParcelHandler;
  readonly demand: Demand;
  readonly waiters: Waiters;
  readonly reading: Reading;
  readonly subscriptions: Subscriptions;
  readonly #replica: Replica;
  readonly #writing: Writing;

  constructor(replica: Replica) {
    const waiters = new Waiters(replica);
    const allowances = new Allowances(waiters);
    this.#replica = replica;
    this.waiters = waiters;
    this.reading = new Reading(waiters);
    this.subscriptions = new Subscriptions(waiters, this.reading);
    this.#writing = new Writing(waiters, this.reading, allowances);
    this.bundle = reportsByParcel(waiters);
    this.demand = waiters;
    waiters.checks.push(this.reading, this.subscriptions, allowances);
  }

  /** It records writes on the replica itself, so no service that wraps `submit` may be opened before it. */
  wrap(next: Calls, { timeoutMs, session }: Caller): Calls {
    const bounded: Calls = {
      ...next,
      moment: (view, signal, scope) =>
        (view === 'tentative' &&
          hasBounds(this.#replica.catalog) &&
          this.#read(next, signal, scope, timeoutMs)) ||
        next.moment(view, signal, scope),
      submit: (transaction, signal) => this.#submit(transaction, signal, timeoutMs),
    };
    return session ? withSessionGuarantees(bounded, session, this.waiters, timeoutMs) : bounded;
  }

  attach(port: SessionPort): SessionHandler {
    return new Reporting(this.waiters, port);
  }

  close(): Promise<unknown> | undefined {
    const finishing = this.waiters.finish();
    return finishing ? finishing.then(() => this.waiters.save()) : void this.waiters.save();
  }

  /** Undefined if no bound covers the scope. */
  #read(
    next: Calls,
    signal: AbortSignal | undefined,
    scope: Scope | undefined,
    timeoutMs: number | undefined,
  ): Moment | undefined {
    const { catalog, self } = this.#replica;
    const bounds = boundsIn(catalog).filter((bound) => {
      if (bound.subscription || !holdsAt(bound, self)) return false;
      return typeof scope === 'string'
        ? inRange(scope, bound.range)
        : overlaps(scope ?? bound.range, bound.range);
    });
    if (bounds.length === 0) return undefined;
    const deadline = this.waiters.deadline(signal, timeoutMs, bounds);
    return laterMoment(
      this.reading.read(bounds, deadline, (view) => next.moment(view, signal, scope)),
    );
  }

  /**
   * A bound may be committed while a write is queued, so only the write's own step can tell whether it
   * is under one. If it is, the step refuses it, and it is made again once the bound allows.
   */
  #submit(
    transaction: Transaction,
    signal: AbortSignal | undefined,
    timeoutMs: number | undefined,
  ): Promise<TrackedWrite> {
    return this.#replica.submit(transaction, signal, refuseIfBounded).catch((error: unknown) => {
      if (!(error instanceof UnderBounds)) throw error;
      const deadline = this.waiters.deadline(signal, timeoutMs, error.bounds);
      return this.waiters.follow(this.#writing.write(error.submission, deadline));
    });
  }
}
