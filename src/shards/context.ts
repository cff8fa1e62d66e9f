// What the parts of one member's shard engine have in common. `Engine` supplies it. A part that also
// needs other parts lists them in its own `Dependencies`, so that no part imports the engine.
import type { Problems } from './background/problems.ts';
import type { Deadline, DeadlineContext } from './deadline.ts';
import type { ShardHost } from './hosting/host.ts';
import type { ShardId, ShardMap } from './map/map.ts';
import type { MapCache } from './map/map-cache.ts';
import type { Mesh } from './wire/mesh.ts';
import type { Tunnels } from './wire/tunnels.ts';

/** The replicas of shards that this member stores. */
export interface LocalHosts {
  readonly all: ReadonlyMap<ShardId, ShardHost>;
  /** The shard's replica, once it has become a member of the shard. */
  joined(id: ShardId): ShardHost | undefined;
  /** Like `joined`, or else the replica that this member had under a former identity. */
  copyOf(id: ShardId): ShardHost | undefined;
  /** Why this member cannot use its stored copy of the shard, if it has one and cannot. */
  remarkOn(id: ShardId): string | undefined;
}

export interface ShardContext extends DeadlineContext {
  readonly self: string;
  readonly problems: Problems;
  readonly root: ShardHost;
  readonly hosts: LocalHosts;
  readonly mapCache: MapCache;
  readonly mesh: Mesh;
  readonly tunnels: Tunnels;
  /** Whether some voter of every shard is in reach. */
  readonly reachesAll: boolean;
  /** Runs `work` under a deadline. */
  during<T>(
    timeoutMs: number | undefined,
    work: (deadline: Deadline) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T>;
  /** A pause that neither keeps the process alive nor outlasts the replica. */
  rest(delayMs: number): Promise<void>;
  /** Must be called each time that a replica here has published a step. */
  notePublished(host: ShardHost): void;
  /** Brings `mapCache` up to the map that is committed in the root. */
  readMap(): Promise<void>;
  /** Proposes a change to the map. Returns a function that waits to learn whether it applied. */
  proposeMap(
    change: (map: ShardMap) => ShardMap | undefined,
    options?: { taken?: string; asAdmin?: boolean },
  ): Promise<((deadline: Deadline) => Promise<boolean>) | undefined>;
}
