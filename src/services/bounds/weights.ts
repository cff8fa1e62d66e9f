// How much a write counts against a bound.
import { inRange, type KeyRange, prefixRange } from '../../base/range.ts';
import type { Bound } from '../../machine/features/bounds/bound.ts';
import { isDataKey } from '../../machine/keys.ts';
import type { Mutation, Transaction } from '../../machine/transaction.ts';

/** How far unseen writes may have moved a number up, and down. For one write, either may be negative. */
export interface Weight {
  readonly up: number;
  readonly down: number;
}

export const weightless: Weight = { up: 0, down: 0 };
/** The weight of a write that may move a number by any amount. It is finite, so that it can be stored. */
export const unbounded: Weight = { up: Number.MAX_VALUE, down: Number.MAX_VALUE };

export function overlaps(a: KeyRange, b: KeyRange): boolean {
  return a.gte < b.lt && b.gte < a.lt;
}

/** What a procedure will write is not known before it runs, unless the call says so. */
function changes(mutation: Mutation, range: KeyRange): boolean {
  if (mutation.kind !== 'call') return isDataKey(mutation.key) && inRange(mutation.key, range);
  return mutation.writes?.some((prefix) => overlaps(prefixRange(prefix), range)) ?? true;
}

export function writesUnder({ branches }: Transaction, { range }: Bound): boolean {
  return branches.some(({ mutations }) => mutations.some((mutation) => changes(mutation, range)));
}

export function readsUnder({ branches }: Transaction, { range }: Bound): boolean {
  return branches.some(({ conditions }) =>
    conditions.some((one) =>
      one.kind === 'range' ? overlaps(one.range, range) : inRange(one.key, range),
    ),
  );
}

/** With `isGuarded`, a lease or escrow may reject any write. */
export function weightOf(transaction: Transaction, bound: Bound, isGuarded: boolean): Weight {
  if (bound.unit === 'writes') return { up: 1, down: 1 };
  let [up, down] = [0, 0];
  for (const { mutations } of transaction.branches) {
    for (const mutation of mutations.filter((one) => changes(one, bound.range))) {
      if (!('by' in mutation)) return unbounded;
      up += Math.max(0, Number(mutation.by));
      down += Math.max(0, -Number(mutation.by));
    }
  }
  if (up + down > Number.MAX_SAFE_INTEGER) return unbounded;
  // Across several keys, or where a write may be rejected, an increase does not cancel a decrease.
  if (bound.subscription === undefined) return { up: up + down, down: up + down };
  return isGuarded || mayFail(transaction) ? { up, down } : { up: up - down, down: down - up };
}

/** Whether the write may have no effect. One with an id may, as it can turn out to be a repeat. */
function mayFail({ id, branches }: Transaction): boolean {
  const [{ conditions = [], mutations: [only, ...others] = [] } = {}] = branches;
  const isPlain = only !== undefined && 'by' in only && (only.min ?? only.max) === undefined;
  return !isPlain || id !== undefined || conditions.length + others.length + branches.length > 1;
}

/** The largest sums of any tail of the writes, the empty one included: a reader may have seen any head of them. */
export function after(usage: Weight, write: Weight): Weight {
  return { up: Math.max(0, usage.up + write.up), down: Math.max(0, usage.down + write.down) };
}

export function fits(
  usage: Weight,
  allowance: Weight,
  // Mutant triple-allowance: value 3
  part = 1,
): boolean {
  return usage.up <= allowance.up * part && usage.down <= allowance.down * part;
}
