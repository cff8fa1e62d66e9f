// A session across shards: what it has read and written in each, and how new a map it has seen.

import { sha256 } from '../../base/crypto.ts';
import { BoundError, InvalidInputError } from '../../base/errors.ts';
import type { KeyRange } from '../../base/range.ts';
import {
  formatSession,
  joined,
  nothing,
  parseSession,
  type SessionState,
} from '../../services/bounds/session-token.ts';
import type { Caller, SessionProgress } from '../../services/calls.ts';
import type { ShardContext } from '../context.ts';
import type { Deadline } from '../deadline.ts';
import type { Dispatcher } from '../dispatcher.ts';
import { rootId, type ShardId } from '../map/map.ts';
import type { Piece } from '../map/map-cache.ts';

export interface TrailDependencies extends ShardContext {
  readonly dispatcher: Dispatcher;
  readonly progressBySession: WeakMap<SessionProgress, ShardProgress>;
}

const checked = (text: string): string => `${sha256(text).slice(0, 8)}.${text}`;

const isBlank = ({ reads, writes }: SessionState): boolean =>
  [reads, writes].every(({ slot, heads }) => slot === 0 && heads.length === 0);

export class ShardProgress {
  readonly #engine: TrailDependencies;
  readonly #session: SessionProgress;
  /** The oldest epoch in which the session began or wrote, and the newest that it has relied on. */
  #firstEpoch: number;
  #lastEpoch: number;
  readonly #states = new Map<ShardId, SessionState>();
  /** Of each shard: the last epoch whose hand-overs to it the session has caught up with. */
  readonly #caughtUp = new Map<ShardId, number>();
  #staleWrites = 0;

  private constructor(engine: TrailDependencies, session: SessionProgress) {
    this.#engine = engine;
    this.#session = session;
    const start = isBlank(session.state) ? engine.mapCache.epoch : 0;
    const [check, epochs = '', ...shards] = (session.otherShards || checked(`${start}~0`)).split(
      '.',
    );
    if (checked([epochs, ...shards].join('.')).split('.')[0] !== check) refuse();
    const [, first, last] = /^(\d{1,15})~(\d{1,15})$/.exec(epochs) ?? refuse();
    [this.#firstEpoch, this.#lastEpoch] = [Number(first), Number(last)];
    for (const part of shards) {
      const [, id, epoch, token] = /^(\d{1,15})~(\d{1,15})~(.*)$/.exec(part) ?? refuse();
      this.#caughtUp.set(Number(id), Number(epoch));
      if (Number(id) !== rootId) this.#states.set(Number(id), parseSession(token));
    }
  }

  /** Undefined unless the caller is a session with guarantees to keep. */
  static of(engine: TrailDependencies, { session }: Caller): ShardProgress | undefined {
    if (session === undefined || session.state.guarantees.length === 0) return undefined;
    const progress = engine.progressBySession.get(session) ?? new ShardProgress(engine, session);
    engine.progressBySession.set(session, progress);
    return progress;
  }

  tokenFor(shard: ShardId): string {
    const { state } = this.#session;
    const { reads = nothing, writes = nothing } =
      shard === rootId ? state : (this.#states.get(shard) ?? {});
    return formatSession({ ...state, reads, writes });
  }

  /** Merges in the token from a shard's answer. With `isWrite`, what was read counts as written too. */
  note(shard: ShardId, token: string | undefined, isWrite = false): void {
    if (token === undefined) return;
    const [before, after] = [parseSession(this.tokenFor(shard)), parseSession(token)];
    const reads = joined(before.reads, after.reads);
    const writes = joined(before.writes, isWrite ? joined(after.writes, reads) : after.writes);
    if (shard === rootId) this.#session.state = { ...before, reads, writes };
    else this.#states.set(shard, { ...before, reads, writes });
    this.#save();
  }

  /** Notes that a write was routed by this epoch's map, so it may be at the old owner of any later hand-over. */
  wroteIn(epoch: number): void {
    if (epoch < this.#lastEpoch) this.#staleWrites++;
    this.#firstEpoch = Math.min(this.#firstEpoch, epoch);
    for (const [shard, since] of this.#caughtUp) this.#caughtUp.set(shard, Math.min(since, epoch));
    this.#save();
  }

  /** Waits until this member's map of these keys is as new as any that the session has gone by. */
  async awaitMap(ranges: readonly KeyRange[], deadline: Deadline): Promise<void> {
    const { mapCache } = this.#engine;
    for (;;) {
      if (mapCache.map.change?.epoch === this.#lastEpoch) mapCache.advance();
      if (mapCache.epochOf(ranges) >= this.#lastEpoch) return;
      deadline.timeoutError = (seconds) =>
        new BoundError(
          `This replica did not learn of the session's epoch ${this.#lastEpoch} within ${seconds}. Sync it.`,
        );
      await deadline.pause();
    }
  }

  /**
   * If these keys have moved since the session began, its reads and writes of them are in another shard's
   * history. This waits until those writes are forwarded, and then adds a fresh view of the new owner to the
   * session, which covers them all.
   */
  async catchUp({ shard, since }: Piece, deadline: Deadline): Promise<void> {
    const { mapCache, dispatcher } = this.#engine;
    this.#lastEpoch = Math.max(this.#lastEpoch, since);
    // Mutant session-skips-catch-up: test true
    if (since <= (this.#caughtUp.get(shard) ?? this.#firstEpoch)) return;
    const staleWrites = this.#staleWrites;
    for (const id of [rootId, ...this.#states.keys()]) {
      const token = this.tokenFor(id);
      const isThere = mapCache.shard(id) !== undefined && !mapCache.shard(id)?.lost;
      if (id === shard || !isThere || isBlank({ ...parseSession(token), reads: nothing })) continue;
      await dispatcher.attempt(id, deadline, (endpoint) => endpoint.flush(token, deadline));
    }
    const request = { view: 'fresh', token: this.tokenFor(shard) } as const;
    const view = await dispatcher.attempt(shard, deadline, (endpoint) =>
      endpoint.open(request, deadline),
    );
    view.release();
    if (staleWrites === this.#staleWrites) this.#caughtUp.set(shard, since);
    this.note(shard, view.token, true);
  }

  #save(): void {
    const { mapCache } = this.#engine;
    for (const id of new Set([...this.#states.keys(), ...this.#caughtUp.keys()])) {
      if (id > mapCache.epoch || mapCache.shard(id)) continue;
      this.#states.delete(id);
      this.#caughtUp.delete(id);
    }
    const parts = [...new Set([...this.#states.keys(), ...this.#caughtUp.keys()])].map(
      (id) =>
        `${id}~${this.#caughtUp.get(id) ?? this.#firstEpoch}~${id === rootId ? '' : this.tokenFor(id)}`,
    );
    this.#session.otherShards = checked(
      [`${this.#firstEpoch}~${this.#lastEpoch}`, ...parts].join('.'),
    );
  }
}

function refuse(): never {
  throw new InvalidInputError("The session's token is not whole. Start a new session.");
}
