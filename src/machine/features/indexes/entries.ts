// Keeps the entries of indexes in step with the documents.

import type { ByteString } from '../../../base/bytes.ts';
import { fromByteString, toByteString } from '../../../base/bytes.ts';
import { limits } from '../../../base/limits.ts';
import type { Catalog } from '../../catalog.ts';
import { collate } from '../../collation.ts';
import type { Work } from '../../feature.ts';
import { sampleLength } from '../../key-reasons.ts';
import type { StateKey } from '../../keys.ts';
import { valueAt } from '../../patch.ts';
import { toJson } from '../../tagged-json.ts';
import type { Value } from '../../value.ts';
import { decodeValue } from '../../value.ts';
import type { Index, IndexSpec } from './spec.ts';
import { entriesPrefix, indexesIn } from './spec.ts';

export type EntryReason = { readonly key: StateKey; readonly fields: readonly string[] } & (
  | { readonly code: 'too-large-to-index' }
  /** `values` are the start of the JSON of each field. */
  | { readonly code: 'not-unique'; readonly holder: StateKey; readonly values: readonly string[] }
);

function fieldOf(document: Value | undefined, field: string): Value | undefined {
  return valueAt(document, field.split('.')) as Value | undefined;
}

/** Where a document sorts. Undefined, and so left out of the index, unless each field holds a `Scalar`. */
export function collateFields(
  { fields }: IndexSpec,
  document: Value | undefined,
): ByteString | undefined {
  let collated = '';
  for (const field of fields) {
    const part = collate(fieldOf(document, field));
    if (part === undefined) return undefined;
    collated += part;
  }
  return collated;
}

/** An entry's value is the rest of the document's key. In a unique index, two documents that are alike want one entry. */
export function entryKey(index: Index, collated: ByteString, key: StateKey): StateKey {
  return entriesPrefix(index.id) + collated + (index.unique ? '' : key.slice(index.prefix.length));
}

/** The indexes that a write to this key must keep up. */
export function indexesOver(key: StateKey, catalog: Catalog): Index[] {
  return indexesIn(catalog).filter(
    ({ prefix, isDropping }) => !isDropping && key.startsWith(prefix),
  );
}

async function holderOf(
  work: Work,
  { prefix }: Index,
  entry: StateKey,
): Promise<StateKey | undefined> {
  const rest = await work.get(entry);
  return rest && prefix + toByteString(rest);
}

export async function addEntry(
  work: Work,
  index: Index,
  key: StateKey,
  document: Value | undefined,
): Promise<EntryReason | undefined> {
  const { fields } = index;
  const collated = collateFields(index, document);
  if (collated === undefined) return undefined;
  if (collated.length > limits.maxIndexedBytes) return { code: 'too-large-to-index', key, fields };
  const entry = entryKey(index, collated, key);
  const holder = index.unique ? await holderOf(work, index, entry) : undefined;
  // Mutant duplicate-in-unique-index: test false
  if (holder !== undefined && holder !== key) {
    const values = fields.map((field) =>
      JSON.stringify(toJson(fieldOf(document, field) as Value)).slice(0, sampleLength),
    );
    return { code: 'not-unique', key, fields, holder, values };
  }
  work.set(entry, fromByteString(key.slice(index.prefix.length)));
  return undefined;
}

/** Old entries go first, so that two documents can swap a unique value. */
export async function updateEntries(work: Work): Promise<EntryReason | undefined> {
  const moved: [Index, StateKey, Value | undefined][] = [];
  for (const [key, value] of [...work.changes]) {
    const indexes = indexesOver(key, work.catalog);
    if (indexes.length === 0) continue;
    const stored = await work.before.get(key);
    const [before, after] = [stored && decodeValue(stored), value ? decodeValue(value) : undefined];
    for (const index of indexes) {
      const collated = collateFields(index, before);
      if (collated === collateFields(index, after)) continue;
      moved.push([index, key, after]);
      // One that is too long was never let in.
      if (collated === undefined || collated.length > limits.maxIndexedBytes) continue;
      const entry = entryKey(index, collated, key);
      // While a unique index is being built, the entry may be another document's.
      if (!index.unique || (await holderOf(work, index, entry)) === key) work.set(entry, null);
    }
  }
  for (const [index, key, document] of moved) {
    const reason = await addEntry(work, index, key, document);
    if (reason !== undefined) return reason;
  }
  return undefined;
}
