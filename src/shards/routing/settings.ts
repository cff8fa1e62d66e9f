/** The names in brackets are TerraDir's. */
export interface RoutingSettings {
  /** Places remembered from the paths of lookups, besides the root. With 0, not even that. */
  readonly cacheSize: number;
  /** Servers whose load and digest are remembered. */
  readonly maxPeers: number;
  readonly usesDigests: boolean;
  /** Replicas remembered for one node (k_map). Its owners are kept besides. */
  readonly mapSize: number;
  /** Replicas held here for each node owned here (k_repl). 0 turns replication off. */
  readonly replicasPerOwnedNode: number;
  /** Above this load a server hands out replicas (l_high). */
  readonly highLoad: number;
  /** How much less busy the taker must be (l_diff). */
  readonly minLoadGap: number;
  /** A replica answers for this long after an owner last vouched for it. */
  readonly replicaLifetimeMs: number;
  /** The most hops in one attempt, up to 256. */
  readonly maxHops: number;
  readonly maxAttempts: number;
  readonly attemptTimeoutMs: number;
  readonly maxPendingLookups: number;
}

export const defaultSettings: RoutingSettings = {
  cacheSize: 256,
  maxPeers: 64,
  usesDigests: true,
  mapSize: 5,
  replicasPerOwnedNode: 2,
  highLoad: 0.75,
  minLoadGap: 0.5,
  replicaLifetimeMs: 30_000,
  maxHops: 64,
  maxAttempts: 6,
  attemptTimeoutMs: 1_000,
  maxPendingLookups: 10_000,
};
