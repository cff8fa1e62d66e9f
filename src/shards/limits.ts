/** docs/limits.md says what happens at each. */
export const shardLimits: {
  readonly maxShards: number;
  readonly maxPrefixes: number;
  readonly maxVoters: number;
  readonly maxQueuedRequests: number;
  /** Members that a message may pass through, and the one that it is for. */
  readonly maxHops: number;
  /** Writes to other members' shards whose outcome is awaited. */
  readonly maxRemoteWrites: number;
  /** Lists and watches that one member has open on another. */
  readonly maxHandles: number;
  readonly maxSearchHits: number;
  readonly defaultTimeoutMs: number;
} = Object.freeze({
  maxShards: 1_000,
  maxPrefixes: 5_000,
  maxVoters: 15,
  maxQueuedRequests: 1_000,
  maxHops: 12,
  maxRemoteWrites: 50_000,
  maxHandles: 4_096,
  maxSearchHits: 10_000,
  defaultTimeoutMs: 10_000,
});
