// Whom a replica has to hear from.

import type { FeedId } from '../../consensus/ids.ts';
import { mayWrite } from '../../consensus/records.ts';
import { type Bound, describeBound } from '../../machine/features/bounds/bound.ts';
import { escrowHoldersIn } from '../../machine/features/escrow/rows.ts';
import { expectedMembership } from '../../replica/administration.ts';
import type { ReplicaState } from '../../replica/port.ts';
import type { Want } from '../../sync/reports.ts';
import type { ReportTime } from './report-table.ts';

export interface Need {
  readonly feed: FeedId;
  /** Set if the member's blocks are not enough, and it must send a report made after this time. */
  readonly since?: ReportTime;
  readonly want?: Want;
  /** Set if it is worth a message over an open connection, but not worth dialling for. */
  readonly canWait?: boolean;
  readonly isOneOfMany?: boolean;
}

/** Why an attempt has to be made again. */
export class Unmet {
  /** The start of a sentence, such as "The bound on "a" could not be met". */
  readonly subject: string;
  readonly needs: readonly Need[];
  /** The write that has been recorded meanwhile. */
  readonly id: string | undefined;

  constructor(subject: string | Bound, needs: readonly Need[], id?: string) {
    this.subject =
      typeof subject === 'string'
        ? subject
        : `T${describeBound(subject).slice(1)} could not be met`;
    this.needs = needs;
    this.id = id;
  }
}

export function voters(state: ReplicaState, since?: ReportTime): Need[] {
  const holders = new Set((state.quorums.voters as FeedId[]).map((seat) => state.holderOf(seat)));
  holders.delete(state.self);
  return [...holders].map((feed) => ({ feed, since, isOneOfMany: true }));
}

/** All who keep data, with those whose admission is pending, and this replica. */
export function everyone(state: ReplicaState): FeedId[] {
  return state.roster.admissions.flatMap(({ feed }) =>
    state.roleOf(feed) === 'witness' || state.membership.departureOf(feed) ? [] : feed,
  );
}

/** The members that may write, now or once the pending changes of role are committed, or spend escrow. */
export function possibleWriters(state: ReplicaState, bound?: Bound): FeedId[] {
  const expected = expectedMembership(state);
  return everyone(state).filter(
    (feed) =>
      state.barToWrite(feed) === undefined ||
      mayWrite(expected.get(feed)?.role) ||
      escrowHoldersIn(state.catalog).includes(feed) ||
      bound?.writers.includes(feed),
  );
}

export function otherWriters(state: ReplicaState, bound?: Bound): FeedId[] {
  return possibleWriters(state, bound).filter((feed) => feed !== state.self);
}
