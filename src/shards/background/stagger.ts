import type { FeedId } from '../../consensus/ids.ts';
import type { ShardContext } from '../context.ts';
import { rootId, type Shard } from '../map/map.ts';

const maxRank = 4;

/**
 * Any number of members may safely take the same step, but that wastes work. So the members that can reach
 * each other are ranked: the first acts at once, and each of the others after a delay, in case the first is
 * stuck.
 */
export class Stagger {
  readonly #engine: ShardContext;
  #firstSeenMs = new Map<string, number>();
  #stillSeen = new Map<string, number>();

  constructor(engine: ShardContext) {
    this.#engine = engine;
  }

  /** Forgets the tasks that have not been asked about since the last call. */
  begin(): void {
    this.#firstSeenMs = this.#stillSeen;
    this.#stillSeen = new Map();
  }

  /** This member's rank among the reachable voters of these shards. Undefined if it is none of them. */
  rankAmong(shards: readonly Shard[]): number | undefined {
    const { mesh, root, self } = this.#engine;
    const voters = shards.flatMap(({ lost, voters }) => (lost ? [] : voters.map(({ id }) => id)));
    const everyone = shards.some(({ id }) => id === rootId)
      ? mesh.reachable.filter((id) => !root.replica.isWitness(id as FeedId)).sort()
      : [];
    const rank = [...new Set([...voters, ...everyone])]
      .filter((id) => mesh.hopsTo(id) !== undefined)
      .indexOf(self);
    return rank < 0 ? undefined : Math.min(rank, maxRank);
  }

  isDue(task: string, shards: readonly Shard[], gapMs: number, firstMs = 0): boolean {
    const nowMs = this.#engine.environment.steadyMs();
    const sinceMs = this.#stillSeen.get(task) ?? this.#firstSeenMs.get(task) ?? nowMs;
    this.#stillSeen.set(task, sinceMs);
    const rank = this.rankAmong(shards);
    return rank !== undefined && nowMs - sinceMs >= firstMs + rank * gapMs;
  }
}
