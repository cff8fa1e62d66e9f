import type { Abortable } from '../database/types.ts';
import type { Key } from '../machine/keys.ts';
import type { Value } from '../machine/value.ts';

/** A new shard with these voters, or with `to`, one that exists. */
export type ShardTarget = { voters: readonly string[]; name?: string } | { to: string };

export type RecoverShardOptions = ShardTarget &
  Abortable & {
    confirm: boolean;
    /** Go ahead even if none of its voters is in reach. Its keys then start again, empty. */
    empty?: boolean;
  };

/** `waiting`: it is in the root, or on its way there. `moving`: it is the change under way. */
export type ChangeStatus = 'waiting' | 'moving' | 'done' | 'failed';

export interface ChangeState {
  id: string;
  status: ChangeStatus;
  /** The epoch that it began, or will. */
  epoch?: number;
  reason?: string;
}

/** Proof that a request is on this member's disk. It is carried out as the members sync. */
export interface ShardChange {
  readonly id: string;
  state(): Promise<ChangeState>;
  /** Throws `RejectedError` if it cannot be carried out. */
  wait(options?: Abortable): Promise<ChangeState>;
}

export interface ShardInfo {
  name: string;
  /** Its replica lies in `apps/shards/ID`. */
  id: number;
  /** For the root, every member that votes. */
  voters: string[];
  prefixes: Key[];
  /** The prefixes that move towards their users. */
  following: Key[];
  /** `draining` owns nothing, and goes once every voter has passed on its writes. */
  state: 'forming' | 'serving' | 'draining' | 'lost';
  /** Whether a quorum of its voters answered within a second. */
  quorum: boolean;
  /** Whether this member stores it. */
  local: boolean;
  /** Its voters that this member can reach. */
  reachable: string[];
  /** As one of its voters has it, if one answered. */
  slot?: number;
  pending?: number;
  /** Writes that wait for held keys, or to be passed on. */
  parked?: number;
  /** Transactions across shards that hold keys in it. */
  holds?: number;
}

export interface ShardList {
  epoch: number;
  shards: ShardInfo[];
  change?: {
    id: string;
    epoch: number;
    from: string;
    to: string;
    /** Nothing is sealed while it is `preparing`. */
    stage: 'preparing' | 'moving';
    /** The voters of a new shard that have yet to join it. */
    waitingFor: string[];
  };
  /** Requests that wait for their turn. */
  queued: number;
  /** What has gone wrong in the background lately. */
  problems: string[];
}

export interface Location {
  shard: string;
  prefix: Key;
  voters: string[];
  /** The members that the question passed through. */
  hops: number;
}

export interface SearchOptions extends Abortable {
  /** Fields, with dots between their levels, and the values that they must have. */
  where?: Record<string, unknown>;
  /** 1,000 unless given. */
  limit?: number;
  timeoutMs?: number;
}

export interface SearchResult<V = Value> {
  /** Committed, and in key order. */
  entries: { key: Key; value: V }[];
  /** Whether every shard that could have a match has answered. */
  complete: boolean;
  /** Whether `limit` left some out. */
  more: boolean;
  missing: { shard: string; prefix: Key; voters: string[] }[];
}
