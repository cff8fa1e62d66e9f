// What ties keys to this space, so that they can neither leave it nor be promised to a transaction across spaces.
import {
  type KeyRange,
  overlapOf,
  pagesOf,
  prefixRange,
  type RowSource,
  rangeOfKey,
} from '../base/range.ts';
import { allEscrow, allLeases, dataKey, describeKey, keyBytesOf } from './keys.ts';
import { decodeLease } from './leases.ts';
import type { Schema } from './schema.ts';
import type { Failure } from './work.ts';

/** Spending escrow cannot be made to wait, so that is an obstacle even to reading. */
export async function obstacleIn(
  rows: RowSource & { readonly schema: Schema },
  written: readonly KeyRange[],
  read: readonly KeyRange[],
): Promise<Failure | undefined> {
  const { indexes, bounds, isGuarded } = rows.schema;
  const ties: [string, KeyRange, readonly KeyRange[]][] = [];
  for (const { prefix } of indexes) ties.push(['an index', prefixRange(prefix), written]);
  for (const { range } of bounds) ties.push(['a bound', range, written]);
  for (const all of isGuarded ? [allEscrow, allLeases] : [])
    for await (const page of pagesOf(rows, { ...all, reverse: false }))
      for (const [key, bytes] of page) {
        const lease = all === allLeases && decodeLease(bytes);
        if (lease)
          ties.push([
            'a lease',
            (lease.isPrefix ? prefixRange : rangeOfKey)(lease.target),
            written,
          ]);
        else ties.push(['escrow', rangeOfKey(dataKey(keyBytesOf(key))), read]);
      }
  const tie = ties.find(([, range, ranges]) => overlapOf([range], ranges));
  return tie && `${describeKey(tie[1].gte)} is under ${tie[0]}, which works only within the root`;
}
