// When a replica may record a write that is under a bound, and when it may say so.
//
// A recorded write cannot be taken back. So one that fits the allowances waits for room, and is then
// answered at once. One that could never fit first sees that those who must have it can be reached,
// and is answered when they have it.
import { RejectedError } from '../../base/errors.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { isQuorumOf } from '../../consensus/policy.ts';
import { type Bound, holdsAt } from '../../machine/bound.ts';
import { type Submission, trait } from '../../machine/outline.ts';
import { decodeChecked, type Transaction } from '../../machine/transaction.ts';
import type { Ledger } from '../../replica/ledger.ts';
import type { TrackedWrite } from '../../replica/receipts.ts';
import type { Step } from '../../replica/step.ts';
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
  readonly #queues = new WeakMap<Step, Map<string, Unmet>>();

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
      throw new RejectedError(tracked.outcome.reason);
    return tracked;
  }

  async #inTurn(request: Request, step: Step): Promise<Recorded | Unmet> {
    const queue = this.#queues.get(step) ?? new Map<string, Unmet>();
    this.#queues.set(step, queue);
    const bounds = boundsOver(request.transaction, step.ledger.schema.bounds);
    const ahead = bounds.map(({ id }) => queue.get(id)).find((unmet) => unmet !== undefined);
    const result = ahead ?? (await this.#record(request, bounds, step));
    if (result instanceof Unmet) for (const { id } of bounds) queue.set(id, result);
    return result;
  }

  async #record(request: Request, bounds: readonly Bound[], step: Step): Promise<Recorded | Unmet> {
    const { submission, transaction, start } = request;
    const { ledger, author } = step;
    const here = bounds.filter((bound) => !bound.subscription && holdsAt(bound, ledger.self));
    const numerical = bounds.filter(
      (bound) => isNumerical(bound) && writesUnder(transaction, bound),
    );
    const mustCommit = here.find(({ order }) => order === 0);
    const earlier = submission.id === undefined ? undefined : await step.find(submission.id);
    if (earlier)
      return { ...(await this.#repeat(earlier, numerical, step)), tracked: earlier, mustCommit };
    ledger.throwIfHalted();

    const read = here.filter((bound) => request.wasRefused || readsUnder(transaction, bound));
    const lack = this.#reading.lack(read, start, ledger) ?? this.#lackOfOrder(here, start, step);
    if (lack) return lack;
    const through = await this.#findRoom(request, numerical, step);
    if (through instanceof Unmet) return through;

    const position = author.nextPlace;
    let tracked: TrackedWrite;
    try {
      // With no order error allowed, the tentative view may not judge it.
      const isUnjudged =
        mustCommit && (submission.traits & (trait.usesEscrow | trait.runsCode)) === 0;
      tracked = isUnjudged ? step.recordFor(submission) : await step.submit(submission);
    } catch (error) {
      if (!(error instanceof RejectedError)) throw error;
      request.wasRefused = true;
      const lack = this.#reading.lack(here, start, ledger);
      if (lack) return lack;
      if (!mustCommit || submission.traits & trait.usesEscrow) throw error;
      tracked = step.recordFor(submission);
    }
    for (const bound of numerical)
      this.#allowances.charge(
        bound,
        position,
        weightOf(transaction, bound, ledger.schema.isGuarded),
        step,
      );
    return { tracked, through, seq: position.seq, mustCommit };
  }

  /** The first try may have failed after it was recorded, so a repeat has to wait for the same. */
  async #repeat(
    { id }: TrackedWrite,
    through: readonly Bound[],
    step: Step,
  ): Promise<Pick<Recorded, 'through' | 'seq'>> {
    const { ledger, author } = step;
    author.closeBlock();
    if (through.length === 0) return { through, seq: 0 };
    for (const own of ledger.backlog.transactionsOf(ledger.self))
      if (own.givenId === id) return { through, seq: own.seq };
    ledger.throwIfHalted();
    // Whoever has this barrier has the write, whichever member made it.
    const position = author.write({ kind: 'barrier' }, { kind: 'barrier' });
    for (const bound of through) {
      await this.#allowances.accounts(bound, step);
      this.#allowances.charge(bound, position, unbounded, step);
    }
    return { through, seq: position.seq };
  }

  #lackOfOrder(
    bounds: readonly Bound[],
    start: ReportTime,
    { ledger, author }: Step,
  ): Unmet | undefined {
    for (const bound of bounds) {
      if (bound.order === undefined) continue;
      if (bound.order === 0) {
        if (!this.#canReachQuorum(start, ledger)) return new Unmet(bound, voters(ledger, start));
        continue;
      }
      author.closeBlock();
      if (this.#reading.tentativeUnder(bound, ledger, bound.order) >= bound.order)
        return new Unmet(bound, voters(ledger));
    }
    return undefined;
  }

  #canReachQuorum(start: ReportTime, ledger: Ledger): boolean {
    const { contacts } = this.#waiters.replica;
    const reached = voters(ledger).flatMap(({ feed }) =>
      contacts.has(feed) || this.#waiters.reportTable.hasHeard(feed, start) ? feed : [],
    );
    return isQuorumOf([ledger.self, ...reached], ledger);
  }

  /** Gives the bounds for which the write is too heavy to be kept from some reader. */
  async #findRoom(
    { transaction, start }: Request,
    bounds: readonly Bound[],
    step: Step,
  ): Promise<Bound[] | Unmet> {
    const { ledger } = step;
    const isNear = (reader: FeedId): boolean =>
      reader === ledger.self || this.#waiters.reportTable.hasHeard(reader, start);
    const through = new Set<Bound>();
    const needs: Need[] = [];
    let unmet: Bound | undefined;
    for (const bound of bounds) {
      const weight = weightOf(transaction, bound, ledger.schema.isGuarded);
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
    step: Step,
  ): Promise<true | Unmet> {
    const needs = mustCommit && tracked.outcome === undefined ? voters(step.ledger) : [];
    let unmet = tracked.outcome === undefined ? mustCommit : undefined;
    for (const bound of through) {
      if (!step.ledger.schema.bounds.some(({ id }) => id === bound.id)) continue;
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
