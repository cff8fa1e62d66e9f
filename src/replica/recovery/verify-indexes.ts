import { toByteString } from '../../base/bytes.ts';
import { pagesOf, prefixRange, type RowSource } from '../../base/range.ts';
import { counted } from '../../base/words.ts';
import { collateFields, entryKey, isBuilt } from '../../machine/indexing.ts';
import { describeKey, entriesPrefix } from '../../machine/keys.ts';
import { describeIndex, type Index, type Schema } from '../../machine/schema.ts';
import { decodeValue } from '../../machine/value.ts';

/** The digest covers only the data, so each built index is checked against that. */
export async function flawsInIndexes(rows: RowSource, schema: Schema): Promise<string[]> {
  const flaws: string[] = [];
  for (const index of schema.indexes) {
    const flaw = (await isBuilt(index, rows, schema)) ? await flawIn(index, rows) : undefined;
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
