// The shapes that go with sessions, bounds, escrow, leases and procedures.

import type { Key } from '../../machine/keys.ts';
import type { Json } from '../../machine/tagged-json.ts';
import type { Guarantee } from '../../services/bounds/session-token.ts';
import type { Abortable, WriteOptions } from '../types.ts';

export type { Estimate } from '../../services/bounds/estimate.ts';
export type { Guarantee };

export interface SessionOptions {
  /** From an earlier session, on any replica of the space. */
  token?: string;
  /** Those of the token, or else all four, unless given. */
  guarantees?: readonly Guarantee[];
  /** How long a call may wait for the guarantees, and for bounds. 10 s, or the bound's own time, unless given. */
  timeoutMs?: number;
}

export interface BoundOptions extends Abortable {
  /** The most that the acknowledged writes which a read lacks may weigh. */
  numerical?: number;
  /** With `amount`, an `add` weighs what it adds, and any other write has to reach every reader. With `writes`, each weighs 1. */
  unit?: 'amount' | 'writes';
  /** How many tentative writes a read may reflect. */
  order?: number;
  /** A read reflects every write that was acknowledged longer ago than this. */
  stalenessMs?: number;
  /** Whether to sync when half of a bound is used up, and not only when a call has to wait. True unless given. */
  eager?: boolean;
  /** How long a call waits before it fails. 10 s unless given. */
  timeoutMs?: number;
  /** The members among whom the numerical error is divided. All that may write, unless given. */
  writers?: readonly string[];
  /** The members whose reads are bounded. All, unless given. */
  at?: readonly string[];
}

export interface BoundInfo extends Omit<BoundOptions, 'signal' | 'writers'> {
  /** For a subscription, the key. */
  prefix: Key;
  writers: string[];
  /** Set if it is a subscription: each writer's part of the margin now. */
  shares?: { name: string; margin: number }[];
  /** The writers that have to be heard from once before a read here can be answered. */
  waitingFor: string[];
}

export interface EstimateOptions extends Abortable {
  /** The margin, up and down. */
  within: number;
  /** 10 s unless given. */
  timeoutMs?: number;
}

export interface SubscribeOptions extends EstimateOptions {
  /** With `share`, a writer's allowance also shrinks by the others' writes that it knows of. `partition` unless given. */
  method?: 'partition' | 'share';
  /** Whether allowance moves to busy writers. True unless given. */
  rebalance?: boolean;
  /** Whether writers have it updated when half of their allowance is used up. False unless given. */
  eager?: boolean;
  /** How long writers are held to it after this replica has vanished. 30 s unless given. */
  leaseMs?: number;
  /** The members that start with a share. All that may write, unless given. */
  writers?: readonly string[];
}

export interface TakeOptions extends WriteOptions {
  /** For taking from the counter: how low it may go. 0 unless given. */
  min?: number;
  /** For adding to it instead: how high it may go. */
  max?: number;
}

export interface EscrowInfo {
  key: Key;
  holder: string;
  /** As committed. */
  amount: number;
  /** That, less what the holder's tentative writes here may take. */
  spendable: number;
  min?: number;
  max?: number;
}

export interface LeaseOptions extends Abortable {
  /** How long it lasts without a renewal. */
  ttlMs: number;
  /** Whether it covers every key that starts with the one given. */
  prefix?: boolean;
  /** Shown to those whom it keeps out. This replica's name unless given. */
  owner?: string;
}

export interface LeaseInfo {
  fence: number;
  key: Key;
  prefix: boolean;
  owner: string;
  ttlMs: number;
  renewals: number;
}

export interface CallOptions extends WriteOptions {
  /** The procedure may change only keys under these prefixes, and the call counts only against their bounds. A reserved key needs a reserved prefix. */
  writes?: readonly Key[];
}

export interface ProcedureInfo {
  name: string;
  source: string;
}

/** What a procedure works with. Values are tagged JSON, and its reads see its own writes. */
export interface ProcedureTx {
  get<V = Json>(key: string): Promise<V | undefined>;
  list<V = Json>(
    options?: Partial<Record<'prefix' | 'gt' | 'gte' | 'lt' | 'lte', string>> & {
      reverse?: boolean;
      limit?: number;
    },
  ): Promise<{ key: string; value: V }[]>;
  put(key: string, value: unknown): void;
  delete(key: string): void;
  add(key: string, by: number, limits?: { min?: number; max?: number }): void;
  patch(key: string, set: object, unset?: readonly string[]): void;
}
