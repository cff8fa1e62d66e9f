// The keys that a transaction names, as far as that can be told without running it.

import type { KeyRange } from '../base/range.ts';
import { rangeOfKey } from '../base/range.ts';
import { mutationTypes } from './feature-tables.ts';
import { isDataKey } from './keys.ts';
import type { Condition, Mutation, Transaction } from './transaction.ts';
import { isPlainMutation } from './transaction.ts';

function rangeOf(step: Condition | Mutation): KeyRange | undefined {
  if (step.kind === 'range') return step.range;
  const own = mutationTypes.get(step.kind)?.footprint?.(step as Mutation);
  return own ?? (isDataKey(step.key) ? rangeOfKey(step.key) : undefined);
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

/** Whether it uses no feature, and so depends on nothing but its footprint: it could run later, or in another space. */
export function isPortable({ branches }: Transaction): boolean {
  return branches.every(
    ({ conditions, mutations }) =>
      conditions.every((one) => one.kind === 'range' || isDataKey(one.key)) &&
      mutations.every(isPlainMutation),
  );
}
