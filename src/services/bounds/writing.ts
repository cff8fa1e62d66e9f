// Decides when a replica may record a write that is under a bound, and when it may acknowledge it.
//
// A recorded write cannot be taken back. So one that fits the allowances waits for room, and is then
// answered at once. One that could never fit first sees that those who must have it can be reached,
// and is answered when they have it.

import { RejectedError } from '../../base/errors.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { isQuorumOf } from '../../consensus/policy.ts';
import { trait } from '../../machine/feature.ts';
import type { Bound } from '../../machine/features/bounds/bound.ts';
import { boundsIn, holdsAt } from '../../machine/features/bounds/bound.ts';
import { hasGuards } from '../../machine/features/guards.ts';
import type { Submission } from '../../machine/outline.ts';
import { rejection } from '../../machine/reasons.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { decodeChecked } from '../../machine/transaction-codec.ts';
import type { ReadContext, ReplicaState, WriteContext } from '../../replica/port.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import { type Allowances, isNumerical } from './allowances.ts';
import { type Need, Unmet, voters } from './needs.ts';
import type { Reading } from './reading.ts';
import type { ReportTime } from './report-table.ts';
import type { Deadline, Waiters } from './waiters.ts';
import {
  after,
  fits,
  readsUnder,
  unbounded,
  weightless,
  weightOf,
  writesUnder,
} from './weights.ts';

interface Request {
  readonly submission: Submission;
  readonly transaction: Transaction;
  readonly start: ReportTime;
  /** A refusal is an answer about the data, so it has to be within the bounds on reads. */
  wasRefused: boolean;
}

interface Recorded {
  readonly tracked: TrackedWrite;
  /** The bounds whose readers must see this block of this replica's, or have room again, before it is answered. */
  readonly through: readonly Bound[];
  readonly seq: number;
  /** The bound that allows no tentative write, if there is one. */
  readonly mustCommit: Bound | undefined;
}

export function boundsOver(transaction: Transaction, bounds: readonly Bound[]): Bound[] {
  return bounds.filter(
    (bound) =>
      writesUnder(transaction, bound) || (!bound.subscription && readsUnder(transaction, bound)),
  );
}

export class Writing {
  readonly #waiters: Waiters;
  readonly #reading: Reading;
  readonly #allowances: Allowances;
  /** Within a step, what the first write under each bound is waiting for. Later ones keep their place behind it. */
  readonly #queues = new WeakMap<WriteContext, Map<string, Unmet>>();

  constructor(waiters: Waiters, reading: Reading, allowances: Allowances) {
    this.#waiters = waiters;
    this.#reading = reading;
    this.#allowances = allowances;
  }

  async write(submission: Submission, deadline: Deadline): Promise<TrackedWrite> {
    const waiters = this.#waiters;
    const request = {
      submission,
      transaction: decodeChecked(submission.bytes),
      start: waiters.reportTable.now(),
      wasRefused: false,
    };
    const recorded = await waiters.untilWritten((step) => this.#inTurn(request, step), deadline);
    const { tracked, through, mustCommit } = recorded;
    if (through.length > 0 || mustCommit)
      await waiters.until((step) => this.#awaitOthers(recorded, step), deadline);
    if (mustCommit && tracked.outcome?.status === 'rejected')
      throw rejection(tracked.outcome.reason);
    return tracked;
  }

  async #inTurn(request: Request, step: WriteContext): Promise<Recorded | Unmet> {
    const queue = this.#queues.get(step) ?? new Map<string, Unmet>();
    this.#queues.set(step, queue);
    const bounds = boundsOver(request.transaction, boundsIn(step.state.catalog));
    const ahead = bounds.map(({ id }) => queue.get(id)).find((unmet) => unmet !== undefined);
    const result = ahead ?? (await this.#record(request, bounds, step));
    if (result instanceof Unmet) for (const { id } of bounds) queue.set(id, result);
    return result;
  }

  async #record(
    request: Request,
    bounds: readonly Bound[],
    step: WriteContext,
  ): Promise<Recorded | Unmet> {
    const { submission, transaction, start } = request;
    const { state } = step;
    const here = bounds.filter((bound) => !bound.subscription && holdsAt(bound, state.self));
    const numerical = bounds.filter(
      (bound) => isNumerical(bound) && writesUnder(transaction, bound),
    );
    const mustCommit = here.find(({ order }) => order === 0);
    const earlier = submission.id === undefined ? undefined : await step.find(submission.id);
    if (earlier)
      return { ...(await this.#repeat(earlier, numerical, step)), tracked: earlier, mustCommit };
    state.throwIfHalted();

    const read = here.filter((bound) => request.wasRefused || readsUnder(transaction, bound));
    const lack = this.#reading.lack(read, start, state) ?? this.#lackOfOrder(here, start, step);
    if (lack) return lack;
    const through = await this.#findRoom(request, numerical, step);
    if (through instanceof Unmet) return through;

    const position = step.nextPosition;
    let tracked: TrackedWrite;
    try {
      // Where no order error is allowed, the tentative view may not be used to refuse the write.
      const isUnjudged = mustCommit && (submission.traits & (trait.debits | trait.runsCode)) === 0;
      tracked = isUnjudged ? step.recordFor(submission) : await step.submit(submission);
    } catch (error) {
      if (!(error instanceof RejectedError)) throw error;
      request.wasRefused = true;
      const lack = this.#reading.lack(here, start, state);
      if (lack) return lack;
      if (!mustCommit || submission.traits & trait.debits) throw error;
      tracked = step.recordFor(submission);
    }
    for (const bound of numerical)
      this.#allowances.charge(
        bound,
        position,
        weightOf(transaction, bound, hasGuards(state.catalog)),
        step,
      );
    return { tracked, through, seq: position.seq, mustCommit };
  }

  /** The first try may have failed after it was recorded, so a repeat has to wait for the same. */
  async #repeat(
    { id }: TrackedWrite,
    through: readonly Bound[],
    step: WriteContext,
  ): Promise<Pick<Recorded, 'through' | 'seq'>> {
    const { state } = step;
    step.closeBlock();
    if (through.length === 0) return { through, seq: 0 };
    for (const own of state.backlog.transactionsOf(state.self))
      if (own.givenId === id) return { through, seq: own.seq };
    state.throwIfHalted();
    // Whoever has this barrier has the write, whichever member made it.
    const position = step.writeBarrier();
    for (const bound of through) {
      await this.#allowances.accounts(bound, step);
      this.#allowances.charge(bound, position, unbounded, step);
    }
    return { through, seq: position.seq };
  }

  #lackOfOrder(bounds: readonly Bound[], start: ReportTime, step: WriteContext): Unmet | undefined {
    const { state } = step;
    for (const bound of bounds) {
      if (bound.order === undefined) continue;
      if (bound.order === 0) {
        if (!this.#canReachQuorum(start, state)) return new Unmet(bound, voters(state, start));
        continue;
      }
      step.closeBlock();
      if (this.#reading.tentativeUnder(bound, state, bound.order) >= bound.order)
        return new Unmet(bound, voters(state));
    }
    return undefined;
  }

  #canReachQuorum(start: ReportTime, state: ReplicaState): boolean {
    const { contacts } = this.#waiters.replica;
    const reached = voters(state).flatMap(({ feed }) =>
      contacts.has(feed) || this.#waiters.reportTable.hasHeard(feed, start) ? feed : [],
    );
    return isQuorumOf([state.self, ...reached], state);
  }

  /** Gives the bounds for which the write is too heavy to be kept from some reader. */
  async #findRoom(
    { transaction, start }: Request,
    bounds: readonly Bound[],
    step: WriteContext,
  ): Promise<Bound[] | Unmet> {
    const { state } = step;
    const isNear = (reader: FeedId): boolean =>
      reader === state.self || this.#waiters.reportTable.hasHeard(reader, start);
    const through = new Set<Bound>();
    const needs: Need[] = [];
    let unmet: Bound | undefined;
    for (const bound of bounds) {
      const weight = weightOf(transaction, bound, hasGuards(state.catalog));
      for (const { reader, usage, allowance } of await this.#allowances.accounts(bound, step)) {
        if (fits(after(usage, weight), allowance)) continue;
        if (fits(after(weightless, weight), allowance))
          needs.push(await this.#allowances.needOf(bound, reader, step));
        else if (isNear(reader)) through.add(bound);
        else needs.push({ feed: reader, since: start });
      }
      if (needs.length > 0) unmet ??= bound;
    }
    return unmet ? new Unmet(unmet, needs) : [...through];
  }

  async #awaitOthers(
    { tracked, through, seq, mustCommit }: Recorded,
    step: ReadContext,
  ): Promise<true | Unmet> {
    const needs = mustCommit && tracked.outcome === undefined ? voters(step.state) : [];
    let unmet = tracked.outcome === undefined ? mustCommit : undefined;
    for (const bound of through) {
      if (!boundsIn(step.state.catalog).some(({ id }) => id === bound.id)) continue;
      for (const { reader, seen, usage, allowance } of await this.#allowances.accounts(
        bound,
        step,
      )) {
        if (seen >= seq || fits(usage, allowance)) continue;
        needs.push(await this.#allowances.needOf(bound, reader, step));
        unmet ??= bound;
      }
    }
    return unmet ? new Unmet(unmet, needs, tracked.id) : true;
  }
}
