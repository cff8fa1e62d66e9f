// Holds a fresh read until a read quorum has shown that the committed view here lacks nothing.

import { toHex } from '../../base/bytes.ts';
import type { CancelTimer } from '../../base/environment.ts';
import { abortable, type Deferred, deferred } from '../../base/waiting.ts';
import { type BallotReport, showsNothingNewer } from '../../consensus/ballot-report.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { ReplicaState } from '../../replica/port.ts';
import type { Replica } from '../../replica/replica.ts';
import { maxPollLifeMs, type Poll, type PollMessage } from '../../sync/polls.ts';
import { idBytes } from '../../sync/reports.ts';
import type {
  Demand,
  ParcelHandler,
  SessionHandler,
  SessionPort,
} from '../../sync/service-port.ts';
import { type Calls, laterMoment } from '../calls.ts';
import type { Service } from '../service.ts';
import { ownTestimony, Polls } from './polls.ts';

/** If a member has not replied after this long, others are asked in its place. */
const lateAfterMs = 250;
/** After this a read asks everyone, whether or not its peers ought to have been enough. */
const stuckAfterMs = 1_000;
/** It then asks again this often, as routes and seats change hands. */
const askAgainMs = 5_000;
const costs = { heard: 0, connected: 1, apart: 1_000, late: 1_000_000 };

/** The reads that began before one poll was sent, and so share its replies. */
interface Batch {
  readonly serial: number;
  readonly startMs: number;
  readonly given: BallotReport[];
  readonly done: Deferred<void>;
  readers: number;
  /** Set once the connected peers have turned out not to be enough. */
  isFar: boolean;
  hasBarrier: boolean;
}

export class FreshReads implements Service, Demand {
  readonly name = 'fresh reads';
  // It stores nothing.
  readonly backup = 'nothing to add';
  readonly verify = 'nothing to add';
  readonly status = 'nothing to add';
  readonly checkRemoval = 'nothing to add';
  readonly bundle: ParcelHandler = {
    beforeVoting: () => this.#writeBarrier(),
    watch: (wake) => this.listen(() => this.#wantsBarrier && wake()),
  };
  readonly demand: Demand = this;
  /** The members that a read is waiting on, for whoever dials on demand. */
  wanted: ReadonlySet<FeedId> = new Set();
  readonly #replica: Replica;
  readonly #polls: Polls;
  readonly #batches = new Set<Batch>();
  readonly #listeners = new Set<() => void>();
  /** The last poll that each peer was sent for itself, until it replies. */
  readonly #asked = new Map<FeedId, { serial: number; atMs: number }>();
  readonly #late = new Set<FeedId>();
  #run: string | undefined;
  #serial = 0;
  /** The batch that new reads join, until the next review. */
  #gathering: Batch | undefined;
  #spread: { serial: number; atMs: number } | undefined;
  #isReviewQueued = false;
  #cancelAlarm: CancelTimer | undefined;
  #stopObserving: (() => void) | undefined;

  constructor(replica: Replica) {
    this.#replica = replica;
    this.#polls = new Polls(replica);
  }

  wrap(next: Calls): Partial<Calls> {
    return {
      moment: (view, signal, scope) => {
        if (view !== 'fresh') return next.moment(view, signal, scope);
        this.#replica.throwIfWitness();
        return laterMoment(
          this.#catchUp(signal).then(() => next.moment('committed', signal, scope)),
        );
      },
    };
  }

  /** Whether a read is waiting that only a parcel may be able to help. */
  get #wantsBarrier(): boolean {
    return [...this.#batches].some(({ isFar, hasBarrier }) => isFar && !hasBarrier);
  }

  /** Resolves once the committed view holds every write that was final, anywhere, at the call. */
  async #catchUp(signal: AbortSignal | undefined): Promise<void> {
    this.#stopObserving ??= this.#replica.observe({
      // This keeps the replica from putting off any ballot while a read is waiting.
      relays: () => true,
      onPublish: () => this.#review(),
      onEnd: (error) => this.#fail(error),
    });
    this.#gathering ??= this.#begin();
    const batch = this.#gathering;
    batch.readers++;
    this.#review();
    await abortable(
      batch.done.promise,
      signal,
      'waiting for a quorum to confirm a fresh read',
    ).finally(() => --batch.readers === 0 && this.#end(batch));
  }

  attach(port: SessionPort): SessionHandler {
    const { peer } = port;
    const detach = this.#polls.attach(peer, port.send);
    const startOver = (): void => {
      this.#asked.delete(peer);
      this.#late.delete(peer);
      this.#review();
    };
    startOver();
    return {
      // Polls may go on for as long as a read waits, so a single sync does not wait for them to end.
      count: 0,
      receive: (frame) => {
        if (frame.kind !== 'poll' && frame.kind !== 'reply') return;
        // The asker may be waiting for the very blocks that are being held back.
        port.hurry();
        return this.#take(frame, peer);
      },
      end: () => {
        detach();
        startOver();
      },
    };
  }

  async #take(message: PollMessage, peer: FeedId): Promise<void> {
    if (message.kind === 'poll') return this.#polls.answer(message, peer);
    const { run, serial, report } = message;
    if (run !== this.#run) return this.#polls.passBack({ run, serial, report });
    const { member, seats } = report;
    this.#late.delete(member);
    if (serial >= (this.#asked.get(member)?.serial ?? 0)) this.#asked.delete(member);
    for (const { given, serial: first } of this.#batches) {
      // A member's first reply is the one kept, as a later one could only add to what must be waited for.
      const earlier = given.filter((one) => one.member === member);
      const isNews = seats.some((seat) => !earlier.some((one) => one.seats.includes(seat)));
      if (serial >= first && (isNews || earlier.length === 0)) given.push(report);
    }
    this.#review();
  }

  /**
   * A parcel has nobody to answer it. A barrier does instead: written after a read began, it can only
   * be committed after every write that was final by then.
   */
  async #writeBarrier(): Promise<void> {
    const replica = this.#replica;
    if (!this.#wantsBarrier || replica.halt !== undefined) return;
    const batches = [...this.#batches];
    const { final } = await replica.update(
      (step) => {
        step.state.throwIfHalted();
        return step.track(step.writeBarrier());
      },
      { operations: 0, bytes: 0 },
    );
    // A replica that is removed learns how its barrier ended, but not what came before it.
    const passed = final.then(() => replica.throwIfHalted());
    for (const batch of batches) {
      batch.hasBarrier = true;
      passed.then(batch.done.resolve, batch.done.reject);
    }
  }

  /** The listener is also called when a read comes to need a barrier. */
  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #begin(): Batch {
    const { environment } = this.#replica;
    this.#run ??= toHex(environment.randomBytes(idBytes));
    const batch: Batch = {
      serial: ++this.#serial,
      startMs: environment.steadyMs(),
      given: [],
      done: deferred(),
      readers: 0,
      isFar: false,
      hasBarrier: false,
    };
    batch.done.promise.catch(() => {});
    this.#batches.add(batch);
    return batch;
  }

  #end(batch: Batch): void {
    if (this.#gathering === batch) this.#gathering = undefined;
    if (!this.#batches.delete(batch) || this.#batches.size > 0) return;
    this.#stopObserving?.();
    this.#cancelAlarm?.();
    this.#stopObserving = undefined;
    this.#cancelAlarm = undefined;
    this.#spread = undefined;
    this.#polls.withdraw(this.#run as string);
    this.#want(new Set());
  }

  #fail(error: unknown): void {
    for (const batch of this.#batches) {
      batch.done.reject(error);
      this.#end(batch);
    }
  }

  #review(): void {
    if (this.#isReviewQueued || this.#batches.size === 0) return;
    this.#isReviewQueued = true;
    this.#replica
      .inspect(({ state }) => {
        this.#isReviewQueued = false;
        this.#gathering = undefined;
        state.throwIfHalted();
        for (const batch of this.#batches) {
          if (!this.#isServed(batch, state)) continue;
          batch.done.resolve();
          this.#end(batch);
        }
        if (this.#batches.size > 0) this.#pursue(state);
      })
      .catch((error: unknown) => {
        this.#isReviewQueued = false;
        this.#fail(error);
      });
  }

  #isServed({ given }: Batch, state: ReplicaState): boolean {
    const own = given.filter(({ member }) => member === state.self);
    const now = ownTestimony(state);
    if (now.seats.some((seat) => !own.some(({ seats }) => seats.includes(seat)))) given.push(now);
    const trusted = given.filter(({ member }) => !state.membership.departureOf(member));
    // A full disk can leave a slot half applied.
    return !state.feeds.isMidSlot && showsNothingNewer(trusted, state);
  }

  #pursue(state: ReplicaState): void {
    const { environment } = this.#replica;
    const nowMs = environment.steadyMs();
    for (const [member, { atMs }] of this.#asked)
      if (nowMs - atMs >= lateAfterMs) this.#late.add(member);

    const wanted = new Set<FeedId>();
    for (const batch of this.#batches) {
      const seats = state.quorums.pick('read', (seat) =>
        this.#costOf(seat as FeedId, batch, state),
      );
      const isStuck = seats === undefined || nowMs - batch.startMs >= stuckAfterMs;
      batch.isFar ||= isStuck;
      for (const seat of isStuck ? state.quorums.voters : seats) {
        const member = state.holderOf(seat as FeedId);
        if (member === state.self) continue;
        wanted.add(member);
        if (batch.given.some((one) => one.member === member)) continue;
        if (this.#polls.reaches(member)) this.#ask(member, batch, nowMs);
        else batch.isFar = true;
      }
    }
    this.#spreadIfDue(nowMs);
    this.#want(wanted);

    const youngestMs = nowMs - ([...this.#batches].at(-1) as Batch).startMs;
    this.#cancelAlarm ??= environment.after(
      youngestMs < stuckAfterMs ? lateAfterMs : stuckAfterMs,
      () => {
        this.#cancelAlarm = undefined;
        this.#review();
      },
    );
  }

  #costOf(seat: FeedId, { given }: Batch, state: ReplicaState): number {
    const holder = state.holderOf(seat);
    const speaksForIt = ({ member, seats }: BallotReport): boolean =>
      seats.includes(seat) && !state.membership.departureOf(member);
    if (given.some(speaksForIt)) return costs.heard;
    // The holder has replied without speaking for the seat, so the seat is changing hands.
    if (given.some(({ member }) => member === holder)) return Number.POSITIVE_INFINITY;
    if (this.#late.has(holder)) return costs.late;
    return this.#polls.reaches(holder) ? costs.connected : costs.apart;
  }

  #ask(member: FeedId, batch: Batch, nowMs: number): void {
    const asked = this.#asked.get(member);
    if (asked && asked.serial >= batch.serial) return;
    this.#asked.set(member, { serial: this.#serial, atMs: asked?.atMs ?? nowMs });
    this.#polls.send(member, { kind: 'poll', ...this.#poll(0) });
  }

  #spreadIfDue(nowMs: number): void {
    const far = [...this.#batches].findLast(({ isFar }) => isFar);
    const last = this.#spread;
    if (far === undefined || (last && last.serial >= far.serial && nowMs - last.atMs < askAgainMs))
      return;
    this.#spread = { serial: ++this.#serial, atMs: nowMs };
    this.#polls.spread(this.#poll(maxPollLifeMs));
  }

  #poll(lifeMs: number): Poll {
    return { asker: this.#replica.self, run: this.#run as string, serial: this.#serial, lifeMs };
  }

  #want(wanted: ReadonlySet<FeedId>): void {
    this.wanted = wanted;
    for (const listener of [...this.#listeners]) listener();
  }
}
