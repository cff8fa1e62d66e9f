import { toByteString } from '../../../base/bytes.ts';
import { pagesOf, prefixRange, type RowSource } from '../../../base/range.ts';
import { counted } from '../../../base/words.ts';
import type { Catalog } from '../../catalog.ts';
import { describeKey } from '../../keys.ts';
import { decodeValue } from '../../value.ts';
import { collateFields, entryKey } from './entries.ts';
import type { Index } from './spec.ts';
import { describeIndex, entriesPrefix, indexesIn, isBuilt } from './spec.ts';

/** Checks each built index against the documents. */
export async function flawsInIndexes(rows: RowSource, catalog: Catalog): Promise<string[]> {
  const flaws: string[] = [];
  for (const index of indexesIn(catalog)) {
    const flaw = (await isBuilt(index, rows, catalog)) ? await flawIn(index, rows) : undefined;
    if (flaw !== undefined) flaws.push(`In ${describeIndex(index)}, ${flaw}.`);
  }
  return flaws;
}

async function flawIn(index: Index, rows: RowSource): Promise<string | undefined> {
  let surplus = 0;
  for await (const page of pagesOf(rows, {
    ...prefixRange(entriesPrefix(index.id)),
    reverse: false,
  }))
    surplus += page.length;
  for await (const page of pagesOf(rows, { ...prefixRange(index.prefix), reverse: false })) {
    for (const [key, value] of page) {
      const collated = collateFields(index, decodeValue(value));
      if (collated === undefined) continue;
      const rest = await rows.get(entryKey(index, collated, key));
      if (rest === undefined || index.prefix + toByteString(rest) !== key)
        return `${describeKey(key)} is missing`;
      surplus--;
    }
  }
  return surplus === 0 ? undefined : `${counted(surplus, 'row')} stand for no document`;
}
