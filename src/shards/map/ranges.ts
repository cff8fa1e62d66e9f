// Sets of keys, as sorted lists of ranges.
import type { ByteString } from '../../base/bytes.ts';
import { type KeyRange, overlapOf, prefixRange } from '../../base/range.ts';
import { allData, dataKey } from '../../machine/keys.ts';

/** The user's keys that start with it. Reserved keys are in no prefix: they stay in the root. */
export function rangeOfPrefix(prefix: ByteString): KeyRange | undefined {
  return overlapOf([prefixRange(dataKey(prefix))], [allData]);
}

export function without(ranges: readonly KeyRange[], cuts: readonly KeyRange[]): KeyRange[] {
  return cuts.reduce<KeyRange[]>(
    (left, cut) =>
      left.flatMap((range) =>
        overlapOf([range], [cut])
          ? [
              { gte: range.gte, lt: cut.gte },
              { gte: cut.lt, lt: range.lt },
            ].filter(({ gte, lt }) => gte < lt)
          : range,
      ),
    [...ranges],
  );
}

export function within(ranges: readonly KeyRange[], bounds: readonly KeyRange[]): KeyRange[] {
  return ranges.flatMap((range) => bounds.flatMap((bound) => overlapOf([range], [bound]) ?? []));
}
