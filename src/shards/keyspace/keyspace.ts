// Takes a database's reads and writes to whichever shards own the keys.

import { toHex } from '../../base/bytes.ts';
import { BoundError, UnreachableError } from '../../base/errors.ts';
import { type KeyRange, overlapOf } from '../../base/range.ts';
import { deferred } from '../../base/waiting.ts';
import { footprintOf, isPortable } from '../../machine/footprint.ts';
import type { StateKey } from '../../machine/keys.ts';
import { rejection } from '../../machine/reasons.ts';
import type { Transaction } from '../../machine/transaction.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import type { Calls } from '../../services/calls.ts';
import {
  type Caller,
  type Follower,
  type Moment,
  rangeOfScope,
  type Scope,
  type ViewName,
} from '../../services/calls.ts';
import type { Deadline } from '../deadline.ts';
import { ShardHost } from '../hosting/host.ts';
import { findRejected } from '../hosting/rejections.ts';
import type { ShardId } from '../map/map.ts';
import type { Piece } from '../map/map-cache.ts';
import { inDoubt } from './cross-shard.ts';
import type { SpreadMomentDependencies } from './multi-shard-moment.ts';
import { MultiShardMoment } from './multi-shard-moment.ts';
import { MultiShardWatch } from './multi-shard-watch.ts';
import type { Found } from './own-writes.ts';
import { ShardProgress } from './shard-progress.ts';

const findRemoteMs = 2_000;

interface RoutedCaller extends Caller {
  /** The caller's way to the root, which skips the shards. */
  readonly local: Calls;
}

export class Keyspace {
  readonly #starting = new Map<Promise<unknown>, KeyRange>();
  readonly #engine: SpreadMomentDependencies;
  readonly #watches = new Set<MultiShardWatch>();
  /** The last write to each key that has yet to be recorded. Those after it keep their order. */
  readonly #lastTurns = new Map<StateKey, Promise<void>>();

  constructor(engine: SpreadMomentDependencies) {
    this.#engine = engine;
  }

  moment(caller: Caller, view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    const range = scope === undefined ? undefined : rangeOfScope(scope);
    this.#engine.root.replica.throwIfClosed();
    const isPlain = typeof scope === 'string' && view !== 'fresh' && !caller.session;
    return (
      (isPlain && this.#momentHere(view, range as KeyRange)) ||
      new MultiShardMoment(
        this.#engine,
        caller,
        view,
        signal,
        range && { gte: range.gte, lt: range.lt },
      )
    );
  }

  submit(
    caller: RoutedCaller,
    transaction: Transaction,
    signal?: AbortSignal,
  ): Promise<TrackedWrite> {
    const { root, hosts, ownWrites, locality } = this.#engine;
    const ranges = footprintOf(transaction);
    if (ranges.length === 0 || !isPortable(transaction))
      return caller.local.submit(transaction, signal);
    root.replica.throwIfClosed();
    root.replica.throwIfHalted();
    const bar = root.replica.barToWrite;
    if (bar !== undefined) throw rejection(bar);
    const progress = ShardProgress.of(this.#engine, caller);
    const pieces = this.#piecesOf(ranges);
    locality.count(pieces);
    const shard = this.#soleShardOf(pieces, progress);
    const host = shard === undefined || progress ? undefined : hosts.joined(shard);
    const isQueued = this.#lastTurns.size > 0 && ranges.some(({ gte }) => this.#lastTurns.has(gte));
    if (host?.takes(ranges) && !isQueued && !ownWrites.mayLieOutside(host.destination))
      return host.write(ranges, () =>
        (host === root ? caller.local : host.backend).submit(transaction, signal),
      );
    const writing = this.#engine.during(
      caller.timeoutMs,
      (deadline) =>
        this.#inTurn(ranges, deadline, () => this.#write(transaction, ranges, progress, deadline)),
      signal,
    );
    return writing;
  }

  /** Looks for a write by its id, here and in every reachable shard. */
  async find(caller: RoutedCaller, id: string): Promise<TrackedWrite | undefined> {
    const { ownWrites, mapCache } = this.#engine;
    const own = (await caller.local.find(id)) ?? (await findRejected(this.#engine.root, id));
    if (own) return own;
    const found = await this.#engine.during(findRemoteMs, (deadline) =>
      this.findAnywhere(id, deadline),
    );
    if (found === undefined) return undefined;
    const { tracked, shard, isHere } = found;
    const progress = ShardProgress.of(this.#engine, caller);
    // A session that has seen a write's receipt must read that write later, as if it were its own.
    if (progress)
      await this.#engine.during(caller.timeoutMs, async (deadline) => {
        const request = {
          view: 'local',
          token: progress.tokenFor(shard),
          extent: { gte: '', lt: '' },
        } as const;
        const view = await found.endpoint.open(request, deadline);
        view.release();
        progress.note(shard, view.token, true);
      });
    return isHere
      ? tracked
      : ownWrites.follow(tracked, {
          shard,
          member: found.endpoint.member,
          epoch: mapCache.epoch,
          ranges: [],
        });
  }

  async findAnywhere(id: string, deadline: Deadline): Promise<Found | undefined> {
    const { mapCache, hosts, dispatcher } = this.#engine;
    const ask = (shard: ShardId): Promise<Found | undefined> =>
      dispatcher
        .attempt(shard, deadline, async (endpoint) => {
          const tracked = await endpoint.find(id, deadline);
          return tracked && { tracked, shard, endpoint, isHere: endpoint instanceof ShardHost };
        })
        .catch(() => undefined);
    const ids = mapCache.map.shards.map((shard) => shard.id);
    for (const isHere of [true, false]) {
      const all = await Promise.all(
        ids.filter((one) => (hosts.joined(one) !== undefined) === isHere).map(ask),
      );
      const found = all.find((one) => one?.tracked.outcome) ?? all.find((one) => one);
      if (found) return found;
    }
    return undefined;
  }

  follow(follower: Follower, sinceEpoch?: number): () => void {
    this.#engine.root.replica.throwIfClosed();
    const watch = new MultiShardWatch(this.#engine, follower, sinceEpoch);
    this.#watches.add(watch);
    this.#starting.set(watch.started, follower.range);
    void watch.started.then(() => this.#starting.delete(watch.started));
    return () => {
      this.#watches.delete(watch);
      watch.stop();
    };
  }

  /** The watches on this range that are still starting. A read waits for them, so that a list after a watch leaves no gap. */
  watchesStartingIn(range: KeyRange): Promise<unknown>[] {
    return [...this.#starting].flatMap(([started, watched]) =>
      overlapOf([range], [watched]) ? started : [],
    );
  }

  reviewWatches(): void {
    for (const watch of this.#watches) void watch.review();
  }

  /** Resolves when the writes that have been begun are recorded, or have failed. */
  whenWritten(): Promise<unknown> {
    return Promise.all(this.#lastTurns.values());
  }

  close(reason: Error): void {
    for (const watch of [...this.#watches]) watch.fail(reason);
  }

  /** The fast path, for one local key with nothing to wait for. It takes a tenth of the time of the general one. */
  #momentHere(view: ViewName, range: KeyRange): Moment | undefined {
    const { mapCache, hosts, ownWrites, locality } = this.#engine;
    const pieces = mapCache.split(range);
    const host = hosts.joined(ownWrites.shardFor(pieces[0] as Piece));
    if (
      !host ||
      host.isDraining ||
      this.#starting.size > 0 ||
      ownWrites.mayLieOutside(host.destination)
    )
      return undefined;
    const moment = host.momentIfSettled(view, range);
    if (moment) locality.count(pieces);
    return moment;
  }

  #piecesOf(ranges: readonly KeyRange[]): Piece[] {
    const { mapCache } = this.#engine;
    return ranges.length === 1
      ? mapCache.split(ranges[0] as KeyRange)
      : ranges.flatMap((range) => mapCache.split(range));
  }

  #soleShardOf(pieces: readonly Piece[], progress: ShardProgress | undefined): ShardId | undefined {
    const { ownWrites } = this.#engine;
    const shardOf = (piece: Piece): ShardId => (progress ? piece.shard : ownWrites.shardFor(piece));
    const shard = shardOf(pieces[0] as Piece);
    return pieces.every((piece, at) => at === 0 || shardOf(piece) === shard) ? shard : undefined;
  }

  async #inTurn(
    ranges: readonly KeyRange[],
    deadline: Deadline,
    write: () => Promise<TrackedWrite>,
  ): Promise<TrackedWrite> {
    const own = deferred();
    const before = Promise.all(ranges.map(({ gte }) => this.#lastTurns.get(gte)));
    const turn = before.then(() => own.promise);
    for (const { gte } of ranges) this.#lastTurns.set(gte, turn);
    void turn.then(() => {
      for (const { gte } of ranges)
        if (this.#lastTurns.get(gte) === turn) this.#lastTurns.delete(gte);
    });
    try {
      deadline.timeoutError = (seconds) =>
        new BoundError(`Earlier writes to the same keys took more than ${seconds}.`);
      await deadline.wait(before);
      return await write();
    } finally {
      own.resolve();
    }
  }

  async #write(
    given: Transaction,
    ranges: readonly KeyRange[],
    progress: ShardProgress | undefined,
    deadline: Deadline,
  ): Promise<TrackedWrite> {
    const { dispatcher, ownWrites, crossShard, mapCache, environment } = this.#engine;
    // A write that may have to be sent twice needs an id.
    const named = { ...given, id: given.id ?? toHex(environment.randomBytes(16)) };
    let isRepeat = false;
    await progress?.awaitMap(ranges, deadline);
    const attempt = async (): Promise<TrackedWrite> => {
      if (progress) await ownWrites.awaitOwners(this.#piecesOf(ranges), deadline);
      const [pieces, { epoch }] = [this.#piecesOf(ranges), mapCache];
      const knownEpoch = progress ? mapCache.epochOf(ranges) : epoch;
      const shard = this.#soleShardOf(pieces, progress);
      if (shard === undefined) {
        await ownWrites.awaitOthers(ranges, undefined, deadline);
        return crossShard.run(named, { progress, mustBeDecided: isRepeat }, deadline);
      }
      for (const piece of pieces) await progress?.catchUp(piece, deadline);
      return dispatcher.attempt(shard, deadline, async (endpoint) => {
        const isHere = endpoint instanceof ShardHost;
        const destination = { shard, member: endpoint.member };
        await ownWrites.awaitOthers(ranges, destination, deadline);
        if (!isHere) ownWrites.throwIfFull();
        const options = { token: progress?.tokenFor(shard), isRepeat };
        const wasRepeat = isRepeat;
        isRepeat ||= !isHere;
        const { tracked, token } = await endpoint
          .submit(isRepeat ? named : given, options, deadline)
          .catch((error: unknown) => {
            if (!(error instanceof UnreachableError) && !deadline.signal.aborted)
              isRepeat = wasRepeat;
            throw error;
          });
        progress?.note(shard, token);
        progress?.wroteIn(knownEpoch);
        return isHere
          ? tracked
          : ownWrites.follow(tracked, { ...destination, epoch, ranges, transaction: given });
      });
    };
    return dispatcher.retrying(deadline, attempt).catch((error: Error) => {
      if (!isRepeat || (error instanceof BoundError && error.id)) throw error;
      const { timeoutError } = deadline;
      deadline.timeoutError = (seconds) => inDoubt(timeoutError(seconds), named.id);
      throw inDoubt(error, named.id);
    });
  }
}
