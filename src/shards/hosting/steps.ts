// The writes by which a shard hands keys over, takes them in, and joins in a transaction across shards.
import { sha256 } from '../../base/crypto.ts';
import type { RowSource } from '../../base/range.ts';
import { parseControl } from '../../machine/controls.ts';
import type { LockStep } from '../../machine/features/range-locks/steps.ts';
import type { StateKey } from '../../machine/keys.ts';
import type { Condition, Mutation, Transaction } from '../../machine/transaction.ts';
import { decodeValue, encodeValue } from '../../machine/value.ts';
import { rowKey, type ShardId } from '../map/map.ts';
import type { OwnedNode } from '../routing/router.ts';

export type Write = readonly [key: StateKey, value: Uint8Array | null];

export function withLockSteps(
  lockSteps: readonly LockStep[],
  writes: readonly Write[] = [],
  { id, conditions = [] }: { id?: string; conditions?: Condition[] } = {},
): Transaction {
  const mutations: Mutation[] = lockSteps.map((step) =>
    parseControl('gate', step, 'A step for the shards'),
  );
  for (const [key, value] of writes)
    mutations.push(value ? { kind: 'put', key, value } : { kind: 'delete', key });
  return { id, branches: [{ conditions, mutations }] };
}

/** Starts the id of each write that the shards make for themselves. A watch leaves those out. */
export const stepIdPrefix = 'quorate-shards/';

/**
 * Puts `after` in a row only if that is as it was read. The id comes from the two, so the same step
 * is recorded once however many members take it, and however often.
 */
export function swapping(
  key: StateKey,
  before: Uint8Array | undefined,
  after: unknown,
  lockSteps: readonly LockStep[] = [{ gate: 'pass' }],
  writes: readonly Write[] = [],
): Transaction {
  const value = encodeValue(after, 'The map of shards');
  const digest = before && sha256(before);
  return withLockSteps(lockSteps, [[key, value], ...writes], {
    id: stepIdPrefix + sha256(`${key}${digest}${sha256(value)}`).slice(0, 32),
    conditions: [digest ? { kind: 'digest', key, digest } : { kind: 'absent', key }],
  });
}

export const standingKey: StateKey = rowKey('standing');

/** A shard's record of the last hand-over that it took part in. No value repeats, so it is safe to compare and swap. */
export interface Standing {
  readonly epoch: number;
  /** The old owner goes `sealed`, `left`, `cleared`, or ends at `kept`. The new one goes `loading`, `opened`. */
  readonly step: 'sealed' | 'left' | 'cleared' | 'kept' | 'loading' | 'opened';
  readonly peer: ShardId;
  /** At `kept`: why the old owner kept the keys. */
  readonly reason?: string;
  /** While loading: how many pages are in, and the first key that is not. */
  readonly pages?: number;
  readonly next?: StateKey;
  /** Its part of the tree from this epoch on, for members whose map is older. */
  readonly nodes?: readonly OwnedNode[];
}

export function decodeStanding(bytes: Uint8Array | undefined): Standing {
  return bytes
    ? (decodeValue(bytes) as unknown as Standing)
    : { epoch: 0, step: 'opened', peer: 0 };
}

export const standingIn = async (rows: RowSource): Promise<Standing> =>
  decodeStanding(await rows.get(standingKey));
