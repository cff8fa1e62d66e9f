// Answers the polls of other members, and carries those that are for everyone: outwards to every peer,
// and their replies back the way that they came.
import { limits } from '../../base/limits.ts';
import { type BallotReport, reportBallots } from '../../consensus/ballot-report.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { ReplicaState } from '../../replica/port.ts';
import type { Replica } from '../../replica/replica.ts';
import type { Poll, PollMessage, Reply } from '../../sync/polls.ts';

type Send = (message: PollMessage) => void;

interface Carried {
  readonly poll: Poll;
  readonly untilMs: number;
  /** The peer that the poll came from. It is undefined for this replica's own. */
  readonly via: FeedId | undefined;
  /** Each member's latest reply. A reply to an earlier poll still serves the reads that were waiting then. */
  readonly replies: Map<FeedId, Reply>;
}

export function ownTestimony(state: ReplicaState): BallotReport {
  const { self, loans, halt } = state;
  const seats = new Set([self, ...loans.all.map(({ seat }) => seat)]);
  const held = halt ? [] : [...seats].filter((seat) => state.holderOf(seat) === self);
  return reportBallots(self, held, state);
}

export class Polls {
  readonly #replica: Replica;
  readonly #lines = new Map<FeedId, Set<Send>>();
  /** The polls that are being passed on, by their asker's run. */
  readonly #carried = new Map<string, Carried>();

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  reaches(peer: FeedId): boolean {
    return this.#lines.has(peer);
  }

  /** Call when a session begins, and call the result when it ends. */
  attach(peer: FeedId, send: Send): () => void {
    const lines = this.#lines.get(peer) ?? new Set();
    this.#lines.set(peer, lines.add(send));
    this.#dropExpired();
    for (const carried of this.#carried.values()) {
      if (peer !== carried.via && peer !== carried.poll.asker) send(this.#onward(carried));
      else for (const reply of carried.replies.values()) send({ kind: 'reply', ...reply });
    }
    return () => {
      if (lines.delete(send) && lines.size === 0) this.#lines.delete(peer);
    };
  }

  /** Sends over every session with the peer, as one of them may be dead and not known to be. */
  send(peer: FeedId | undefined, message: PollMessage): void {
    for (const send of (peer && this.#lines.get(peer)) ?? []) send(message);
  }

  /** Sends a poll to every member that can be reached, now or within its life. Returns false if the poll is known already. */
  spread(poll: Poll, via?: FeedId): boolean {
    const known = this.#carried.get(poll.run);
    if (known === undefined) this.#dropExpired();
    if (known ? poll.serial <= known.poll.serial : this.#carried.size >= limits.maxMembers)
      return false;
    const untilMs = this.#replica.environment.steadyMs() + poll.lifeMs;
    const carried = { poll, untilMs, via, replies: known?.replies ?? new Map() };
    this.#carried.set(poll.run, carried);
    for (const peer of this.#lines.keys())
      if (peer !== via && peer !== poll.asker) this.send(peer, this.#onward(carried));
    return true;
  }

  withdraw(run: string): void {
    this.#carried.delete(run);
  }

  async answer(poll: Poll, peer: FeedId): Promise<void> {
    const { run, serial, asker, lifeMs } = poll;
    if (asker === this.#replica.self || (lifeMs > 0 && !this.spread(poll, peer))) return;
    const report = await this.#replica.inspect(({ state }) => ownTestimony(state));
    if (lifeMs > 0) this.passBack({ run, serial, report });
    else this.send(peer, { kind: 'reply', run, serial, report });
  }

  passBack(reply: Reply): void {
    const carried = this.#carried.get(reply.run);
    const { member } = reply.report;
    if (carried === undefined || reply.serial <= (carried.replies.get(member)?.serial ?? 0)) return;
    if (carried.replies.size < limits.maxMembers) carried.replies.set(member, reply);
    const { asker } = carried.poll;
    this.send(this.reaches(asker) ? asker : carried.via, { kind: 'reply', ...reply });
  }

  #onward({ poll, untilMs }: Carried): PollMessage {
    const lifeMs = Math.floor(untilMs - this.#replica.environment.steadyMs());
    return { ...poll, kind: 'poll', lifeMs: Math.max(0, Math.min(poll.lifeMs, lifeMs)) };
  }

  #dropExpired(): void {
    const nowMs = this.#replica.environment.steadyMs();
    for (const [run, { untilMs }] of this.#carried) if (untilMs <= nowMs) this.#carried.delete(run);
  }
}
