// This member's writes that are still on their way. Its later calls on the same keys wait for them,
// unless they go to the same replica, which keeps the order by itself.

import { BacklogError, BoundError, ClosedError } from '../../base/errors.ts';
import { type KeyRange, overlapOf } from '../../base/range.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { TrackedWrite } from '../../replica/receipts.ts';
import type { ShardContext } from '../context.ts';
import type { Host } from '../hosting/host.ts';
import type { Port } from '../hosting/port.ts';
import { shardLimits } from '../limits.ts';
import type { Piece } from '../map/atlas.ts';
import { describeShard, type ShardId } from '../map/map.ts';
import { without } from '../map/ranges.ts';
import type { Patience } from '../patience.ts';
import type { Reach } from '../reach.ts';
import { RemoteHost } from '../wire/remote-host.ts';

/** A write, and the replica that knows of it. */
export interface Found {
  readonly tracked: TrackedWrite;
  readonly shard: ShardId;
  readonly port: Port;
  readonly isHere: boolean;
}

interface Dependencies extends ShardContext {
  readonly reach: Reach;
  readonly keyspace: { findAnywhere(id: string, patience: Patience): Promise<Found | undefined> };
}

const askAgainMs = 300;
const askForMs = 60_000;

/** One replica of one shard. */
export interface Lane {
  readonly shard: ShardId;
  readonly member: string;
}

/** A write that another member has taken. */
interface Abroad extends Lane {
  /** Of the map that it was sent by. */
  readonly epoch: number;
  readonly ranges: readonly KeyRange[];
  /** Absent if it is another member's, and only its receipt is wanted. */
  readonly transaction?: Transaction;
}

export class OwnWrites {
  readonly #engine: Dependencies;
  /** Oldest first. */
  readonly #abroad = new Map<TrackedWrite, Abroad>();
  /** How many of them each member has, by shard. */
  readonly #counts = new Map<ShardId, Map<string, number>>();

  constructor(engine: Dependencies) {
    this.#engine = engine;
  }

  /**
   * The shard to use for these keys. While this member has undecided writes in a replica that does not
   * yet know that the keys have left, that is the one: its writes are then passed on in their order.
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
  async awaitOwners(pieces: readonly Piece[], patience: Patience): Promise<void> {
    const before = patience.blame;
    for (const piece of pieces)
      while (this.shardFor(piece) !== piece.shard) {
        this.#blame(this.shardFor(piece), patience);
        await patience.pause();
      }
    patience.blame = before;
  }

  /** False only if `awaitOthers` would have nothing to wait for. */
  mayLieOutside(lane: Lane): boolean {
    for (const host of this.#engine.hosts.all.values())
      if (host.mayHaveStrays && this.#isLive(host) && !isLaneOf(host, lane)) return true;
    return this.#mayBeAbroad(lane);
  }

  /** Without a lane, it waits for every one, as a hold would overtake those that are parked. */
  async awaitOthers(
    ranges: readonly KeyRange[],
    lane: Lane | undefined,
    patience: Patience,
  ): Promise<void> {
    const { hosts } = this.#engine;
    const before = patience.blame;
    for (const host of [...hosts.all.values()]) {
      if (!this.#isLive(host) || isLaneOf(host, lane)) continue;
      const unlessDropped = (error: unknown): never[] => {
        if (hosts.all.has(host.id)) throw error;
        return [];
      };
      while (host.mayHaveStrays && overlapOf(ranges, await host.strays().catch(unlessDropped))) {
        this.#blame(host.id, patience);
        await patience.pause();
      }
      if (lane || without(ranges, host.gates.closed).length === 0) continue;
      this.#blame(host.id, patience);
      await host.awaitOwn(ranges, patience).catch(unlessDropped);
    }
    for (const [tracked, write] of lane && !this.#mayBeAbroad(lane) ? [] : [...this.#abroad]) {
      const isSameLane = write.shard === lane?.shard && write.member === lane.member;
      if (isSameLane || !overlapOf(ranges, write.ranges)) continue;
      this.#blame(write.shard, patience);
      await patience.wait(tracked.final.catch(() => {}));
    }
    patience.blame = before;
  }

  /** How many of its writes other members have, by shard. */
  get undecidedAbroad(): Map<ShardId, number> {
    const counts = new Map<ShardId, number>();
    for (const { shard, transaction } of this.#abroad.values())
      if (transaction) counts.set(shard, (counts.get(shard) ?? 0) + 1);
    return counts;
  }

  throwIfFull(): void {
    if (this.#abroad.size >= shardLimits.maxRemoteWrites)
      throw new BacklogError(
        "Too many writes to other members' shards are undecided. Wait for some of them.",
      );
  }

  /** Settles the outcome of a write that another member has taken. */
  follow(tracked: TrackedWrite, write: Abroad): TrackedWrite {
    if (tracked.outcome !== undefined) return tracked;
    const counts = this.#counts.get(write.shard) ?? new Map<string, number>();
    const count = (change: number): void => {
      const now = (counts.get(write.member) ?? 0) + change;
      if (now === 0) counts.delete(write.member);
      else counts.set(write.member, now);
    };
    this.#counts.set(write.shard, counts);
    this.#abroad.set(tracked, write);
    count(1);
    this.#learn(tracked, write)
      .catch((error: Error) => tracked.abandon(error))
      .finally(() => {
        this.#abroad.delete(tracked);
        count(-1);
      });
    return tracked;
  }

  #blame(shard: ShardId, patience: Patience): void {
    const where = this.#engine.atlas.shard(shard);
    patience.blame = (seconds) =>
      new BoundError(
        `This member's earlier writes to those keys, in ${where ? describeShard(where) : 'a former shard'}, did not become final within ${seconds}.`,
      );
  }

  #isLive(host: Host): boolean {
    return host.isMember && !this.#engine.atlas.shard(host.id)?.lost;
  }

  #mayBeAbroad({ shard, member }: Lane): boolean {
    const [oldest] = this.#abroad.values();
    const members = this.#counts.get(shard);
    if (oldest === undefined) return false;
    return (
      oldest.epoch < this.#engine.atlas.epoch ||
      (members?.size ?? 0) > Number(members?.has(member) ?? 0)
    );
  }

  async #learn(tracked: TrackedWrite, write: Abroad): Promise<void> {
    const engine = this.#engine;
    const { shard, transaction, member } = write;
    for (;;) {
      const isGone = !engine.atlas.shard(shard) || engine.atlas.shard(shard)?.lost;
      const ask = async (patience: Patience): Promise<TrackedWrite | undefined> =>
        isGone
          ? (await engine.keyspace.findAnywhere(tracked.id, patience))?.tracked
          : engine.reach.attempt(shard, patience, (port) =>
              this.#askAt(port, tracked, write, patience),
            );
      const found = await engine.during(askForMs, ask).catch(() => undefined);
      if (found?.outcome?.status === 'rejected' && transaction) {
        // Until this member has its copy, the other keeps the write among its own rejections.
        await engine.root.replica.keepRejection({
          id: tracked.id,
          reason: found.outcome.reason,
          transaction,
        });
        engine.reach.clientFor(member).notify('disown', tracked.id);
      }
      if (found?.outcome) return tracked.settle(found.outcome);
      if (engine.closing.aborted) throw engine.closing.reason;
      if (!found && !engine.atlas.shard(shard) && engine.reachesAll)
        throw new ClosedError(
          `The shard that took the write ${tracked.id} is gone, and its receipt with it. Read the key.`,
        );
      await engine.rest(askAgainMs);
    }
  }

  /** If the voter that took it is gone with it, another is given it. Its id makes it apply once. */
  async #askAt(
    port: Port,
    tracked: TrackedWrite,
    { ranges, transaction }: Abroad,
    patience: Patience,
  ): Promise<TrackedWrite | undefined> {
    const found = await (port instanceof RemoteHost
      ? port.find(tracked.id, patience, true)
      : port.find(tracked.id, patience));
    if (found || transaction === undefined) return found;
    for (const [other, write] of this.#abroad) {
      if (other === tracked) break;
      if (overlapOf(ranges, write.ranges)) return undefined;
    }
    const [outcome] = await port.decide([{ ...transaction, id: tracked.id }], patience);
    return new TrackedWrite(tracked.id, outcome);
  }
}

function isLaneOf(host: Host, lane: Lane | undefined): boolean {
  return host.id === lane?.shard && host.member === lane.member;
}
