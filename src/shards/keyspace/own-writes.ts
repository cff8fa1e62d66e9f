// Tracks this member's undecided writes, to keep their order across shards. A later call on the same keys
// waits for them, unless it goes to the same replica, which keeps the order by itself.

import { BacklogError, BoundError, ClosedError } from '../../base/errors.ts';
import { type KeyRange, overlapOf } from '../../base/range.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { TrackedWrite } from '../../replica/tracked-write.ts';
import type { ShardContext } from '../context.ts';
import type { Deadline } from '../deadline.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { ShardEndpoint } from '../hosting/endpoint.ts';
import type { ShardHost } from '../hosting/host.ts';
import { shardLimits } from '../limits.ts';
import { describeShard, type ShardId } from '../map/map.ts';
import type { Piece } from '../map/map-cache.ts';
import { without } from '../map/ranges.ts';
import { RemoteShardHost } from '../wire/remote-host.ts';

/** A write, and the replica that knows of it. */
export interface Found {
  readonly tracked: TrackedWrite;
  readonly shard: ShardId;
  readonly endpoint: ShardEndpoint;
  readonly isHere: boolean;
}

interface Dependencies extends ShardContext {
  readonly dispatcher: Dispatcher;
  readonly keyspace: { findAnywhere(id: string, deadline: Deadline): Promise<Found | undefined> };
}

const askAgainMs = 300;
const askForMs = 60_000;

/** One replica of one shard. */
export interface Destination {
  readonly shard: ShardId;
  readonly member: string;
}

/** A write that another member has taken. */
interface RemoteWrite extends Destination {
  /** The epoch of the map by which the write was routed. */
  readonly epoch: number;
  readonly ranges: readonly KeyRange[];
  /** Absent if the write is another member's, and only its outcome is wanted. */
  readonly transaction?: Transaction;
}

export class OwnWrites {
  readonly #engine: Dependencies;
  /** Oldest first. */
  readonly #remote = new Map<TrackedWrite, RemoteWrite>();
  /** The number of remote writes, by shard and then by the member that took them. */
  readonly #counts = new Map<ShardId, Map<string, number>>();

  constructor(engine: Dependencies) {
    this.#engine = engine;
  }

  /**
   * The shard to use for these keys. If this member has undecided writes in a replica that does not yet know
   * that the keys have left, that replica is still used, so that all the writes are forwarded in order.
   */
  shardFor({ shard, range }: Piece): ShardId {
    for (const host of this.#engine.hosts.all.values())
      if (
        host.id !== shard &&
        host.replica.hasOwnPending &&
        this.#isLive(host) &&
        host.knows(range)
      )
        return host.id;
    return shard;
  }

  /** A session cannot go back to an old owner, so it waits until `shardFor` would not. */
  async awaitOwners(pieces: readonly Piece[], deadline: Deadline): Promise<void> {
    const before = deadline.timeoutError;
    for (const piece of pieces)
      while (this.shardFor(piece) !== piece.shard) {
        this.#explainTimeout(this.shardFor(piece), deadline);
        await deadline.pause();
      }
    deadline.timeoutError = before;
  }

  /** False only if `awaitOthers` would have nothing to wait for. */
  mayLieOutside(destination: Destination): boolean {
    for (const host of this.#engine.hosts.all.values())
      if (host.mayHaveParkedWrites && this.#isLive(host) && !isDestination(host, destination))
        return true;
    return this.#mayBeRemote(destination);
  }

  /**
   * Waits for this member's writes to these keys that went elsewhere. With no destination it waits for all,
   * since a cross-shard lock would overtake those that are parked.
   */
  async awaitOthers(
    ranges: readonly KeyRange[],
    destination: Destination | undefined,
    deadline: Deadline,
  ): Promise<void> {
    const { hosts } = this.#engine;
    const before = deadline.timeoutError;
    for (const host of [...hosts.all.values()]) {
      if (!this.#isLive(host) || isDestination(host, destination)) continue;
      const unlessDropped = (error: unknown): never[] => {
        if (hosts.all.has(host.id)) throw error;
        return [];
      };
      while (
        host.mayHaveParkedWrites &&
        overlapOf(ranges, await host.ownParkedKeys().catch(unlessDropped))
      ) {
        this.#explainTimeout(host.id, deadline);
        await deadline.pause();
      }
      if (destination || without(ranges, host.closedRanges.closed).length === 0) continue;
      this.#explainTimeout(host.id, deadline);
      await host.awaitOwn(ranges, deadline).catch(unlessDropped);
    }
    for (const [tracked, write] of destination && !this.#mayBeRemote(destination)
      ? []
      : [...this.#remote]) {
      const isSameDestination =
        write.shard === destination?.shard && write.member === destination.member;
      if (isSameDestination || !overlapOf(ranges, write.ranges)) continue;
      this.#explainTimeout(write.shard, deadline);
      await deadline.wait(tracked.final.catch(() => {}));
    }
    deadline.timeoutError = before;
  }

  /** How many of its writes other members have, by shard. */
  get undecidedRemote(): Map<ShardId, number> {
    const counts = new Map<ShardId, number>();
    for (const { shard, transaction } of this.#remote.values())
      if (transaction) counts.set(shard, (counts.get(shard) ?? 0) + 1);
    return counts;
  }

  throwIfFull(): void {
    if (this.#remote.size >= shardLimits.maxRemoteWrites)
      throw new BacklogError(
        "Too many writes to other members' shards are undecided. Wait for some of them.",
      );
  }

  /** Settles the outcome of a write that another member has taken. */
  follow(tracked: TrackedWrite, write: RemoteWrite): TrackedWrite {
    if (tracked.outcome !== undefined) return tracked;
    const counts = this.#counts.get(write.shard) ?? new Map<string, number>();
    const count = (change: number): void => {
      const now = (counts.get(write.member) ?? 0) + change;
      if (now === 0) counts.delete(write.member);
      else counts.set(write.member, now);
    };
    this.#counts.set(write.shard, counts);
    this.#remote.set(tracked, write);
    count(1);
    this.#learn(tracked, write)
      .catch((error: Error) => tracked.abandon(error))
      .finally(() => {
        this.#remote.delete(tracked);
        count(-1);
      });
    return tracked;
  }

  #explainTimeout(shard: ShardId, deadline: Deadline): void {
    const where = this.#engine.mapCache.shard(shard);
    deadline.timeoutError = (seconds) =>
      new BoundError(
        `This member's earlier writes to those keys, in ${where ? describeShard(where) : 'a former shard'}, did not become final within ${seconds}.`,
      );
  }

  #isLive(host: ShardHost): boolean {
    return host.isMember && !this.#engine.mapCache.shard(host.id)?.lost;
  }

  #mayBeRemote({ shard, member }: Destination): boolean {
    const [oldest] = this.#remote.values();
    const members = this.#counts.get(shard);
    if (oldest === undefined) return false;
    return (
      oldest.epoch < this.#engine.mapCache.epoch ||
      (members?.size ?? 0) > Number(members?.has(member) ?? 0)
    );
  }

  async #learn(tracked: TrackedWrite, write: RemoteWrite): Promise<void> {
    const engine = this.#engine;
    const { shard, transaction, member } = write;
    for (;;) {
      const isGone = !engine.mapCache.shard(shard) || engine.mapCache.shard(shard)?.lost;
      const ask = async (deadline: Deadline): Promise<TrackedWrite | undefined> =>
        isGone
          ? (await engine.keyspace.findAnywhere(tracked.id, deadline))?.tracked
          : engine.dispatcher.attempt(shard, deadline, (endpoint) =>
              this.#askAt(endpoint, tracked, write, deadline),
            );
      const found = await engine.during(askForMs, ask).catch(() => undefined);
      if (found?.outcome?.status === 'rejected' && transaction) {
        // Until this member has its copy, the other keeps the write among its own rejections.
        await engine.root.replica.keepRejection({
          id: tracked.id,
          reason: found.outcome.reason,
          transaction,
        });
        engine.dispatcher.clientFor(member).notify('disown', tracked.id);
      }
      if (found?.outcome) return tracked.settle(found.outcome);
      if (engine.closing.aborted) throw engine.closing.reason;
      if (!found && !engine.mapCache.shard(shard) && engine.reachesAll)
        throw new ClosedError(
          `The shard that took the write ${tracked.id} is gone, and its receipt with it. Read the key.`,
        );
      await engine.rest(askAgainMs);
    }
  }

  /** Asks for a write's outcome. If the voter that took it has lost it, it is sent again; its id makes it apply once. */
  async #askAt(
    endpoint: ShardEndpoint,
    tracked: TrackedWrite,
    { ranges, transaction }: RemoteWrite,
    deadline: Deadline,
  ): Promise<TrackedWrite | undefined> {
    const found = await (endpoint instanceof RemoteShardHost
      ? endpoint.find(tracked.id, deadline, true)
      : endpoint.find(tracked.id, deadline));
    if (found || transaction === undefined) return found;
    for (const [other, write] of this.#remote) {
      if (other === tracked) break;
      if (overlapOf(ranges, write.ranges)) return undefined;
    }
    const [outcome] = await endpoint.decide([{ ...transaction, id: tracked.id }], deadline);
    return new TrackedWrite(tracked.id, outcome);
  }
}

function isDestination(host: ShardHost, destination: Destination | undefined): boolean {
  return host.id === destination?.shard && host.member === destination.member;
}
