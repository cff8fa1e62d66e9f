// A transaction is data, not code, so every replica gets the same result from it.

import type { Hash } from '../base/crypto.ts';
import type { KeyRange } from '../base/range.ts';
import type { StateKey } from './keys.ts';
import type { Patch } from './patch.ts';

export type Amount = number | bigint;

/** Each feature adds its kinds to these two, by declaring them again in its own file. */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be added to
export interface FeatureConditions {}
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be added to
export interface FeatureMutations {}

export type Condition =
  | { readonly kind: 'absent' | 'present'; readonly key: StateKey }
  | { readonly kind: 'equals'; readonly key: StateKey; readonly value: Uint8Array }
  | { readonly kind: 'digest'; readonly key: StateKey; readonly digest: Hash }
  | { readonly kind: 'range'; readonly range: KeyRange; readonly digest: Hash }
  | FeatureConditions[keyof FeatureConditions];

export interface Add<Kind extends string = 'add'> {
  readonly kind: Kind;
  readonly key: StateKey;
  readonly by: Amount;
  readonly min: Amount | undefined;
  readonly max: Amount | undefined;
}

export type Overwrite =
  | { readonly kind: 'put'; readonly key: StateKey; readonly value: Uint8Array }
  | { readonly kind: 'delete'; readonly key: StateKey };

/** A mutation that needs no feature. */
export type PlainMutation = Overwrite | Add | Patch;

/** A feature's mutation that is stored as its JSON. */
export interface Control<Kind extends string = string> {
  readonly kind: Kind;
  /** Always `catalogKey`: it names no key of the user's. */
  readonly key: StateKey;
  /** The JSON, encoded. */
  readonly value: Uint8Array;
}

export type Mutation = PlainMutation | FeatureMutations[keyof FeatureMutations];

export interface Branch {
  readonly conditions: readonly Condition[];
  readonly mutations: readonly Mutation[];
}

export interface Transaction {
  readonly id: string | undefined;
  /** The first whose conditions and limits hold applies, whole. */
  readonly branches: readonly Branch[];
}

export function isPlainMutation(mutation: Mutation): mutation is PlainMutation {
  const { kind } = mutation;
  return kind === 'put' || kind === 'delete' || kind === 'add' || kind === 'patch';
}

/** The mutations of a transaction that reads nothing, unless a feature covers one of their keys. */
export function blindMutationsOf({ id, branches }: Transaction): readonly Overwrite[] | undefined {
  const { conditions, mutations } = branches[0] as Branch;
  if (id !== undefined || conditions.length > 0) return undefined;
  for (const { kind } of mutations) if (kind !== 'put' && kind !== 'delete') return undefined;
  return mutations as readonly Overwrite[];
}
