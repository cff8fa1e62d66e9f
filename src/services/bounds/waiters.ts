// Holds back the reads and writes that a bound does not yet allow, and gets them what they need.

import type { CancelTimer } from '../../base/environment.ts';
import { BoundError } from '../../base/errors.ts';
import { abortError, type Deferred, deferred, onAbort } from '../../base/waiting.ts';
import { shortList } from '../../base/words.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { type Bound, boundsIn, hasBounds } from '../../machine/features/bounds/bound.ts';
import { reportsKey } from '../../replica/layout.ts';
import type { ReadContext, WriteContext } from '../../replica/port.ts';
import type { Replica } from '../../replica/replica.ts';
import { isRefusal } from '../../replica/task-queue.ts';
import type { Report, Want } from '../../sync/reports.ts';
import { type Need, Unmet } from './needs.ts';
import { ReportTable } from './report-table.ts';

export const defaultTimeoutMs = 10_000;

/** How long a call may wait, over all of its stages. */
export interface Deadline {
  readonly timeoutMs: number;
  readonly startMs: number;
  readonly signal: AbortSignal | undefined;
}

export type Attempt<T, Context = ReadContext> = (step: Context) => T | Unmet | Promise<T | Unmet>;

/** Work that runs in every review, with no caller waiting. It may only read, and returns whom it needs to hear from. */
export interface BackgroundCheck {
  review(step: ReadContext): readonly Need[] | Promise<readonly Need[]>;
  /** Gives its part of this replica's report. */
  shown?(): Report['shown'];
  end?(error: Error): void;
}

interface Waiter<Context> {
  readonly attempt: Attempt<unknown, Context>;
  readonly deadline: Deadline;
  readonly done: Deferred<unknown>;
  /** Set at the deadline. The call fails only after its next attempt, so that a recorded write is never reported as unrecorded. */
  isLate: boolean;
  unmet: Unmet | undefined;
}

export class Waiters {
  readonly replica: Replica;
  readonly reportTable: ReportTable;
  readonly checks: BackgroundCheck[] = [];
  /** The members that something here is waiting to hear from. */
  wanted: ReadonlySet<FeedId> = new Set();
  readonly #readers = new Set<Waiter<ReadContext>>();
  readonly #writers = new Set<Waiter<WriteContext>>();
  readonly #listeners = new Set<() => void>();
  readonly #writes = new Set<Promise<unknown>>();
  #met: FeedId[] = [];
  #isClosing = false;
  #running: Promise<void> | undefined;
  #isDue = false;
  #isLoaded = false;
  #savedInForce = 0;
  #alarm: { readonly atMs: number; readonly cancel: CancelTimer } | undefined;
  #failure: Error | undefined;

  constructor(replica: Replica) {
    this.replica = replica;
    this.reportTable = new ReportTable(replica.self, replica.environment);
    const review = (): void => void (this.#isInUse && this.review());
    replica.observe({ onPublish: review, onContacts: review, onEnd: (error) => this.#end(error) });
    review();
  }

  get #isInUse(): boolean {
    return this.#isLoaded || hasBounds(this.replica.catalog);
  }

  /** Starts now. If the caller gives no time limit, the shortest of the bounds' limits applies. */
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
      startMs: this.replica.environment.steadyMs(),
    };
  }

  /** Tries after every change, until the attempt gives a result. It sees only what is on disk, and must not write. */
  until<T>(attempt: Attempt<T>, deadline: Deadline): Promise<T> {
    return this.#wait(this.#readers, attempt, deadline);
  }

  /** Tries an attempt that may write after every change, until it gives a result. Attempts are tried in the order of their coming. */
  untilWritten<T>(attempt: Attempt<T, WriteContext>, deadline: Deadline): Promise<T> {
    return this.#wait(this.#writers, attempt, deadline);
  }

  /** Has `finish` wait for a write that goes through several stages. */
  follow<T>(write: Promise<T>): Promise<T> {
    const forget = (): void => void this.#writes.delete(ended);
    const ended: Promise<void> = write.then(forget, forget);
    this.#writes.add(ended);
    return write;
  }

  /** Call before the replica closes. Waiting calls get one more attempt, and then fail. It gives undefined if none can be waiting. */
  finish(): Promise<void> | undefined {
    if (!hasBounds(this.replica.catalog) && this.#writes.size === 0) return undefined;
    this.#isClosing = true;
    this.review();
    // A write that is still queued finds out in its step that it is under a bound.
    const queued = this.replica.update(() => undefined).catch(() => {});
    return queued.then(() => Promise.all(this.#writes)).then(() => undefined);
  }

  hear(reports: readonly Report[]): void {
    if (this.reportTable.merge(reports)) this.review();
  }

  /** Call when a session begins. Two members that meet exchange reports, whether or not a call is waiting. */
  meet(peer: FeedId): void {
    if (!hasBounds(this.replica.catalog)) return;
    this.#met.push(peer);
    this.review();
  }

  /** Calls the listener when there are new reports, or `wanted` may have changed. Returns a function that stops that. */
  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  get isReviewing(): boolean {
    return this.#running !== undefined;
  }

  /** Undefined if no review is under way. That one may have begun before the last arrival, so it waits for two. */
  whenReviewed(): Promise<void> | undefined {
    return this.#running?.then(() => this.#running);
  }

  review(): void {
    this.#isDue = true;
    if (this.#failure !== undefined) return;
    this.#running ??= this.#reviewOnce().then(() => {
      this.#running = undefined;
      if (this.#isDue) this.review();
    });
  }

  reviewIn(delayMs: number): void {
    const { environment } = this.replica;
    const atMs = environment.steadyMs() + delayMs;
    if ((this.#alarm && this.#alarm.atMs <= atMs + 1) || this.#failure) return;
    this.#alarm?.cancel();
    const ring = (): void => {
      this.#alarm = undefined;
      this.review();
    };
    this.#alarm = {
      atMs,
      cancel: environment.after(Math.min(delayMs, 3_600_000), ring, 'background'),
    };
  }

  /** Call just before the replica closes. Losing this only makes the replica ask again. */
  save(): void {
    const { reportTable, replica } = this;
    if (!this.#isLoaded || !reportTable.isUnsaved || replica.halt !== undefined) return;
    reportTable.isUnsaved = false;
    this.#savedInForce = reportTable.inForce.size;
    replica.update((step) => step.setRow(reportsKey, reportTable.encode())).catch(() => {});
  }

  #wait<T, C>(waiters: Set<Waiter<C>>, attempt: Attempt<T, C>, deadline: Deadline): Promise<T> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure);
    const { environment } = this.replica;
    const waiter: Waiter<C> = {
      attempt,
      deadline,
      done: deferred(),
      isLate: false,
      unmet: undefined,
    };
    const giveUp = (): void => {
      waiter.isLate = true;
      this.review();
    };
    waiters.add(waiter);
    const leftMs = deadline.startMs + deadline.timeoutMs - environment.steadyMs();
    const cancelTimer = environment.after(Math.max(0, leftMs), giveUp);
    const stopListening = onAbort(deadline.signal, giveUp);
    this.review();
    return waiter.done.promise.finally(() => {
      cancelTimer();
      stopListening();
    }) as Promise<T>;
  }

  async #reviewOnce(): Promise<void> {
    const { replica } = this;
    this.#isDue = false;
    const serve = async <C>(
      waiters: Set<Waiter<C>>,
      work: Promise<(() => void)[]>,
    ): Promise<void> => {
      const tried = [...waiters];
      try {
        for (const answer of await work) answer();
      } catch (error) {
        for (const waiter of tried) if (waiters.delete(waiter)) waiter.done.reject(error);
      }
    };
    if (this.#writers.size > 0)
      await serve(
        this.#writers,
        replica.update(async (step) => {
          await this.#takeInReports(step);
          return this.#try(this.#writers, step);
        }),
      );
    await serve(
      this.#readers,
      replica.inspect((step) => this.#inspect(step)),
    );
    if (this.reportTable.inForce.size > this.#savedInForce) this.save();
    for (const listener of [...this.#listeners]) listener();
  }

  /** Gives the answers, which are due once the step is on disk. */
  async #try<C>(waiters: Set<Waiter<C>>, step: C): Promise<(() => void)[]> {
    const answers: (() => void)[] = [];
    for (const waiter of [...waiters]) {
      const { done, deadline } = waiter;
      const answer = (give: () => void): void =>
        void answers.push(() => waiters.delete(waiter) && give());
      try {
        if (deadline.signal?.aborted && !isTimeout(deadline.signal))
          throw abortError(deadline.signal, 'waiting for a bound to be met');
        const result = await waiter.attempt(step);
        waiter.unmet = result instanceof Unmet ? result : undefined;
        if (waiter.unmet === undefined) answer(() => done.resolve(result));
        else if (waiter.isLate || this.#isClosing) throw this.#notMet(waiter.unmet, deadline);
      } catch (error) {
        if (!isRefusal(error)) throw error;
        waiter.unmet = undefined;
        answer(() => done.reject(error));
      }
    }
    return answers;
  }

  async #takeInReports({ rows }: ReadContext): Promise<void> {
    const { reportTable, replica } = this;
    if (!this.#isLoaded) {
      const row = await rows.get(reportsKey);
      if (row) reportTable.restore(row);
      this.#savedInForce = reportTable.inForce.size;
      this.#isLoaded = true;
    }
    reportTable.confirm((position) => replica.log.holds(position));
  }

  async #inspect(step: ReadContext): Promise<(() => void)[]> {
    const { reportTable } = this;
    await this.#takeInReports(step);
    const bounds = boundsIn(step.state.catalog).map(({ id }) => id);
    for (const id of reportTable.inForce)
      if (!bounds.includes(id) && reportTable.inForce.delete(id)) this.#savedInForce--;

    const needs: Need[] = [];
    for (const check of this.checks) needs.push(...(await check.review(step)));
    const answers = await this.#try(this.#readers, step);
    for (const { unmet } of [...this.#writers, ...this.#readers])
      if (unmet) needs.push(...unmet.needs);
    for (const feed of this.#met.splice(0)) {
      reportTable.isDue = true;
      needs.push({ feed, since: reportTable.now(), canWait: true });
    }
    this.#pursue(needs, bounds);
    return answers;
  }

  #pursue(needs: readonly Need[], bounds: readonly string[]): void {
    const { reportTable, replica } = this;
    const wants = new Map<string, Want>();
    for (const { feed, since, want } of needs) {
      if (since) reportTable.ask(feed, since);
      if (want && want.through > (wants.get(want.id)?.through ?? 0)) wants.set(want.id, want);
    }
    this.wanted = new Set(
      needs.flatMap(({ feed, canWait }) => (canWait || feed === replica.self ? [] : feed)),
    );
    const { own } = reportTable;
    const isNew = ({ id, through }: Want): boolean =>
      !own?.wants.some((told) => told.id === id && told.through >= through);
    const hasNewWants = [...wants.values()].some(isNew);
    const isOutdated = hasNewWants || bounds.some((id) => !own?.bounds.includes(id));
    if (!(reportTable.isDue || isOutdated) || !replica.log.heads.has(replica.self)) return;
    const shown = this.checks.flatMap((check) => check.shown?.() ?? []);
    reportTable.publish({
      holds: [...replica.log.heads.values()],
      bounds,
      shown,
      wants: [...wants.values()],
    });
    // A subscriber that also writes waits for its own report, so that must be reviewed too.
    if (needs.some(({ feed }) => feed === replica.self)) this.#isDue = true;
  }

  #notMet({ subject, needs, id }: Unmet, { startMs }: Deadline): BoundError {
    const { replica } = this;
    const names = [...new Set(needs.map(({ feed }) => replica.nameOf(feed)))].sort();
    const seconds = Math.round((replica.environment.steadyMs() - startMs) / 100) / 10;
    const whom =
      needs.every(({ isOneOfMany }) => isOneOfMany) && names.length > 1 ? 'enough of ' : '';
    const cure =
      names.length > 0
        ? `It needs to hear from ${whom}${shortList(names, 'and')}: sync, or stay connected.`
        : 'Sync, or wait longer.';
    const recorded =
      id === undefined ? '' : ` The write is recorded, as ${id}, and may still commit.`;
    return Object.assign(new BoundError(`${subject} within ${seconds} s. ${cure}${recorded}`), {
      needs: names,
      id,
    });
  }

  #end(error: Error): void {
    this.#failure = error;
    this.#alarm?.cancel();
    for (const check of this.checks) check.end?.(error);
    // The calls fail only after the review under way, as its writes may have reached the disk.
    void Promise.resolve(this.#running).then(() => {
      for (const { done } of [...this.#readers, ...this.#writers]) done.reject(error);
    });
  }
}

function isTimeout({ reason }: AbortSignal): boolean {
  return reason instanceof Error && reason.name === 'TimeoutError';
}
