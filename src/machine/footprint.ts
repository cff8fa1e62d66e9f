// The keys that a transaction names, as far as that can be told without running it.
import { type KeyRange, prefixRange, rangeOfKey } from '../base/range.ts';
import { isDataKey, type StateKey } from './keys.ts';
import type { Condition, Mutation, Transaction } from './transaction.ts';

function rangeOf(step: Condition | Mutation): KeyRange | undefined {
  switch (step.kind) {
    case 'range':
      return step.range;
    case 'index':
      return prefixRange(step.spec.prefix);
    case 'bound':
      return step.bound.range;
    case 'lease':
      return (step.isPrefix ? prefixRange : rangeOfKey)(step.target);
    case 'takeEscrow':
      return rangeOfKey(step.counter);
    default:
      return isDataKey(step.key) ? rangeOfKey(step.key) : undefined;
  }
}

/** Over all of its branches. */
export function footprintOf({ branches }: Transaction): KeyRange[] {
  const ranges: KeyRange[] = [];
  for (const { conditions, mutations } of branches)
    for (const step of [...conditions, ...mutations]) {
      const range = rangeOf(step);
      if (range && range.gte < range.lt) ranges.push(range);
    }
  return ranges;
}

/** The least key of a footprint. A transaction's id is remembered wherever that key lives. */
export function anchorOf(ranges: readonly KeyRange[]): StateKey {
  return ranges.reduce((least, { gte }) => (least === '' || gte < least ? gte : least), '');
}

/** Whether it depends on nothing but its footprint, so that it could run later, or in another space. */
export function isPortable({ branches }: Transaction): boolean {
  return branches.every(
    ({ conditions, mutations }) =>
      conditions.every(({ kind }) => kind !== 'fence') &&
      mutations.every((one) => isDataKey(one.key) && !(one.kind === 'add' && one.fromEscrow)),
  );
}
