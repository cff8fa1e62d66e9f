// Sets of keys, as sorted lists of ranges.
import { type ByteString, compareStrings } from '../../base/bytes.ts';
import { type KeyRange, overlapOf, prefixRange } from '../../base/range.ts';
import { allData, dataKey } from '../../state/keys.ts';

/** The user's keys that start with it. Reserved keys are in no prefix: they stay in the root. */
export function rangeOfPrefix(prefix: ByteString): KeyRange | undefined {
  return overlapOf([prefixRange(dataKey(prefix))], [allData]);
}

/** Sorted, with those that touch made one. */
export function merged(ranges: readonly KeyRange[]): KeyRange[] {
  const result: { gte: ByteString; lt: ByteString }[] = [];
  for (const { gte, lt } of ranges.toSorted((a, b) => compareStrings(a.gte, b.gte))) {
    const last = result.at(-1);
    if (last === undefined || last.lt < gte) result.push({ gte, lt });
    else if (lt > last.lt) last.lt = lt;
  }
  return result;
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
