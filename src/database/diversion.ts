// Once a space has closed some of its keys, whatever knows where they live answers in its place.
import { InvalidInputError } from '../base/errors.ts';
import { type KeyRange, overlapOf, rangeOfKey } from '../base/range.ts';
import { movedAway } from '../machine/features/range-locks/reasons.ts';
import { describeKey } from '../machine/keys.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { TrackedWrite } from '../replica/receipts.ts';
import type { Verification } from '../replica/recovery/verify.ts';
import type { Replica } from '../replica/replica.ts';
import type { SessionState } from '../services/bounds/session-token.ts';
import {
  type Backend,
  type Follower,
  type Holdings,
  laterMoment,
  type Moment,
  type Scope,
  type ViewName,
} from './backend.ts';
import type { Status } from './types.ts';

/** On whose behalf a call is made. */
export interface Caller {
  /** This space alone. */
  readonly local: Backend;
  readonly timeoutMs?: number;
  /** `abroad` is the part of the token that is about other spaces. */
  readonly session?: { state: SessionState; abroad: string };
}

export interface Diversion {
  moment(caller: Caller, view: ViewName, signal?: AbortSignal, scope?: Scope): Moment;
  submit(caller: Caller, transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite>;
  find(caller: Caller, id: string): Promise<TrackedWrite | undefined>;
  /** Asked even before there are gates, as a watch outlasts their coming. */
  follow(caller: Caller, follower: Follower): () => void;
  /** Puts this member's writes that other spaces have rejected among this one's. */
  gatherRejections(): Promise<void>;
  /** These take in the other spaces that this member stores. */
  status(own: Status): Promise<Status>;
  verify(own: Verification, signal?: AbortSignal): Promise<Verification>;
  compact(): Promise<void>;
  /** Throws if another space could not do without that member. */
  checkRemoval(name: string): Promise<void>;
}

export const diversions: WeakMap<Replica, Diversion> = new WeakMap();

export const rangeOfScope = (scope: Scope): KeyRange =>
  typeof scope === 'string' ? rangeOfKey(scope) : scope;

export class DivertedBackend implements Backend {
  readonly #replica: Replica;
  readonly #caller: Caller;

  constructor(replica: Replica, caller: Caller) {
    this.#replica = replica;
    this.#caller = caller;
  }

  get appliedSlot(): number {
    return this.#replica.appliedSlot;
  }

  get environment(): Backend['environment'] {
    return this.#replica.environment;
  }

  get hasBounds(): boolean {
    return this.#replica.hasBounds;
  }

  get #diversion(): Diversion | undefined {
    return this.#replica.gates || this.#caller.session?.abroad
      ? diversions.get(this.#replica)
      : undefined;
  }

  moment(view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    const diverted = this.#diversion?.moment(this.#caller, view, signal, scope);
    if (diverted) return diverted;
    const { gates } = this.#replica;
    const away = gates && scope && overlapOf([rangeOfScope(scope)], gates.closed);
    if (away)
      throw new InvalidInputError(
        `${describeKey(away.gte)} ${movedAway}, which a browser cannot reach. Read it over HTTP.`,
      );
    const moment = this.#caller.local.moment(view, signal, scope);
    if (moment.ready === undefined) return moment;
    // Keys may leave while it waits.
    const again = (): Moment => {
      if (this.#replica.gates === gates) return moment;
      moment.release();
      return this.moment(view, signal, scope);
    };
    return laterMoment(moment.ready.then(again, () => moment));
  }

  holdings(withEscrow: boolean): Promise<Holdings> {
    return this.#caller.local.holdings(withEscrow);
  }

  submit(transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite> {
    const caller = this.#caller;
    return (
      this.#diversion?.submit(caller, transaction, signal) ??
      caller.local.submit(transaction, signal)
    );
  }

  find(id: string): Promise<TrackedWrite | undefined> {
    return this.#diversion?.find(this.#caller, id) ?? this.#caller.local.find(id);
  }

  follow(follower: Follower): () => void {
    const caller = this.#caller;
    return diversions.get(this.#replica)?.follow(caller, follower) ?? caller.local.follow(follower);
  }

  throwIfClosed(): void {
    this.#replica.throwIfClosed();
  }
}
