// Takes a database's reads and writes to whichever shards own the keys.

import { toHex } from '../../base/bytes.ts';
import { BoundError, UnreachableError } from '../../base/errors.ts';
import { type KeyRange, overlapOf } from '../../base/range.ts';
import { deferred } from '../../base/waiting.ts';
import { footprintOf, isPortable } from '../../machine/footprint.ts';
import type { StateKey } from '../../machine/keys.ts';
import { rejection } from '../../machine/reasons.ts';
import type { Transaction } from '../../machine/transaction.ts';
import type { TrackedWrite } from '../../replica/receipts.ts';
import type { Calls } from '../../services/calls.ts';
import {
  type Caller,
  type Follower,
  type Moment,
  rangeOfScope,
  type Scope,
  type ViewName,
} from '../../services/calls.ts';
import { Host } from '../hosting/host.ts';
import { findRejected } from '../hosting/rejections.ts';
import type { Piece } from '../map/atlas.ts';
import type { ShardId } from '../map/map.ts';
import type { Patience } from '../patience.ts';
import { inDoubt } from './crossing.ts';
import type { Found } from './own-writes.ts';
import type { SpreadMomentDependencies } from './spread-moment.ts';
import { SpreadMoment } from './spread-moment.ts';
import { SpreadWatch } from './spread-watch.ts';
import { Trail } from './trail.ts';

const findAbroadMs = 2_000;

interface RoutedCaller extends Caller {
  /** The caller's way to the root, which skips the shards. */
  readonly local: Calls;
}

export class Keyspace {
  readonly #starting = new Map<Promise<unknown>, KeyRange>();
  readonly #engine: SpreadMomentDependencies;
  readonly #watches = new Set<SpreadWatch>();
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
      new SpreadMoment(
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
    const trail = Trail.of(this.#engine, caller);
    const pieces = this.#piecesOf(ranges);
    locality.count(pieces);
    const shard = this.#soleShardOf(pieces, trail);
    const host = shard === undefined || trail ? undefined : hosts.joined(shard);
    const isQueued = this.#lastTurns.size > 0 && ranges.some(({ gte }) => this.#lastTurns.has(gte));
    if (host?.takes(ranges) && !isQueued && !ownWrites.mayLieOutside(host.lane))
      return host.write(ranges, () =>
        (host === root ? caller.local : host.backend).submit(transaction, signal),
      );
    const writing = this.#engine.during(
      caller.timeoutMs,
      (patience) =>
        this.#inTurn(ranges, patience, () => this.#write(transaction, ranges, trail, patience)),
      signal,
    );
    return writing;
  }

  /** Among the shards in reach. */
  async find(caller: RoutedCaller, id: string): Promise<TrackedWrite | undefined> {
    const { ownWrites, atlas } = this.#engine;
    const own = (await caller.local.find(id)) ?? (await findRejected(this.#engine.root, id));
    if (own) return own;
    const found = await this.#engine.during(findAbroadMs, (patience) =>
      this.findAnywhere(id, patience),
    );
    if (found === undefined) return undefined;
    const { tracked, shard, isHere } = found;
    const trail = Trail.of(this.#engine, caller);
    // The session must cover what it has been told of, as it does a write of its own.
    if (trail)
      await this.#engine.during(caller.timeoutMs, async (patience) => {
        const request = {
          view: 'local',
          token: trail.tokenFor(shard),
          extent: { gte: '', lt: '' },
        } as const;
        const view = await found.port.open(request, patience);
        view.release();
        trail.note(shard, view.token, true);
      });
    return isHere
      ? tracked
      : ownWrites.follow(tracked, {
          shard,
          member: found.port.member,
          epoch: atlas.epoch,
          ranges: [],
        });
  }

  async findAnywhere(id: string, patience: Patience): Promise<Found | undefined> {
    const { atlas, hosts, reach } = this.#engine;
    const ask = (shard: ShardId): Promise<Found | undefined> =>
      reach
        .attempt(shard, patience, async (port) => {
          const tracked = await port.find(id, patience);
          return tracked && { tracked, shard, port, isHere: port instanceof Host };
        })
        .catch(() => undefined);
    const ids = atlas.map.shards.map((shard) => shard.id);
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
    const watch = new SpreadWatch(this.#engine, follower, sinceEpoch);
    this.#watches.add(watch);
    this.#starting.set(watch.started, follower.range);
    void watch.started.then(() => this.#starting.delete(watch.started));
    return () => {
      this.#watches.delete(watch);
      watch.stop();
    };
  }

  /** A read waits for these, so that a list after a watch leaves no gap. */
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

  /** Most reads are of one key that is here, with nothing to wait for. They take a tenth of the time this way. */
  #momentHere(view: ViewName, range: KeyRange): Moment | undefined {
    const { atlas, hosts, ownWrites, locality } = this.#engine;
    const pieces = atlas.split(range);
    const host = hosts.joined(ownWrites.shardFor(pieces[0] as Piece));
    if (!host || host.isDraining || this.#starting.size > 0 || ownWrites.mayLieOutside(host.lane))
      return undefined;
    const moment = host.momentIfCalm(view, range);
    if (moment) locality.count(pieces);
    return moment;
  }

  #piecesOf(ranges: readonly KeyRange[]): Piece[] {
    const { atlas } = this.#engine;
    return ranges.length === 1
      ? atlas.split(ranges[0] as KeyRange)
      : ranges.flatMap((range) => atlas.split(range));
  }

  #soleShardOf(pieces: readonly Piece[], trail: Trail | undefined): ShardId | undefined {
    const { ownWrites } = this.#engine;
    const shardOf = (piece: Piece): ShardId => (trail ? piece.shard : ownWrites.shardFor(piece));
    const shard = shardOf(pieces[0] as Piece);
    return pieces.every((piece, at) => at === 0 || shardOf(piece) === shard) ? shard : undefined;
  }

  async #inTurn(
    ranges: readonly KeyRange[],
    patience: Patience,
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
      patience.blame = (seconds) =>
        new BoundError(`Earlier writes to the same keys took more than ${seconds}.`);
      await patience.wait(before);
      return await write();
    } finally {
      own.resolve();
    }
  }

  async #write(
    given: Transaction,
    ranges: readonly KeyRange[],
    trail: Trail | undefined,
    patience: Patience,
  ): Promise<TrackedWrite> {
    const { reach, ownWrites, crossing, atlas, environment } = this.#engine;
    // A write that may have to be sent twice needs an id.
    const named = { ...given, id: given.id ?? toHex(environment.randomBytes(16)) };
    let isRepeat = false;
    await trail?.awaitMap(ranges, patience);
    const attempt = async (): Promise<TrackedWrite> => {
      if (trail) await ownWrites.awaitOwners(this.#piecesOf(ranges), patience);
      const [pieces, { epoch }] = [this.#piecesOf(ranges), atlas];
      const knownEpoch = trail ? atlas.epochOf(ranges) : epoch;
      const shard = this.#soleShardOf(pieces, trail);
      if (shard === undefined) {
        await ownWrites.awaitOthers(ranges, undefined, patience);
        return crossing.run(named, { trail, mustBeDecided: isRepeat }, patience);
      }
      for (const piece of pieces) await trail?.catchUp(piece, patience);
      return reach.attempt(shard, patience, async (port) => {
        const isHere = port instanceof Host;
        const lane = { shard, member: port.member };
        await ownWrites.awaitOthers(ranges, lane, patience);
        if (!isHere) ownWrites.throwIfFull();
        const manner = { token: trail?.tokenFor(shard), isRepeat };
        const wasRepeat = isRepeat;
        isRepeat ||= !isHere;
        const { tracked, token } = await port
          .submit(isRepeat ? named : given, manner, patience)
          .catch((error: unknown) => {
            if (!(error instanceof UnreachableError) && !patience.signal.aborted)
              isRepeat = wasRepeat;
            throw error;
          });
        trail?.note(shard, token);
        trail?.wroteIn(knownEpoch);
        return isHere
          ? tracked
          : ownWrites.follow(tracked, { ...lane, epoch, ranges, transaction: given });
      });
    };
    return reach.insist(patience, attempt).catch((error: Error) => {
      if (!isRepeat || (error instanceof BoundError && error.id)) throw error;
      const { blame } = patience;
      patience.blame = (seconds) => inDoubt(blame(seconds), named.id);
      throw inDoubt(error, named.id);
    });
  }
}
