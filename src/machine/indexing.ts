// Keeps the entries of indexes in step with the documents.
import { type ByteString, fromByteString, toByteString } from '../base/bytes.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { keyAfter, pagesOf, prefixRange, type RowSource } from '../base/range.ts';
import { excerpt, listed, quoted } from '../base/words.ts';
import { collate } from './collation.ts';
import { describeKey, entriesPrefix, progressKey, type StateKey, schemaKey } from './keys.ts';
import { valueAt } from './patch.ts';
import { describeIndex, type Index, type IndexSpec, indexOf, type Schema } from './schema.ts';
import { toJson } from './tagged-json.ts';
import { decodeValue, type Value } from './value.ts';

type Changes = Map<StateKey, Uint8Array | null>;
/** Why a write cannot apply, in words for the user. */
type Failure = string;

/** An index is built, or dropped, this many rows to a transaction. Part of the protocol, as are the bytes. */
export const rowsPerIndexStep = 1_000;
const bytesPerIndexStep = 8 << 20;
const cannotBuild = 'cannot build';

export function isBuildFailure(reason: string): boolean {
  return reason.startsWith(cannotBuild);
}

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

/** Adds to a transaction's changes, over the state that it started from. */
class Indexer {
  readonly #state: RowSource;
  readonly #changes: Changes;

  constructor(state: RowSource, changes: Changes) {
    this.#state = state;
    this.#changes = changes;
  }

  async remove(index: Index, collated: ByteString, key: StateKey): Promise<void> {
    const entry = entryKey(index, collated, key);
    // While a unique index is being built, the entry may be another document's.
    if (!index.unique || (await this.#holderOf(index, entry)) === key)
      this.#changes.set(entry, null);
  }

  async add(
    index: Index,
    key: StateKey,
    document: Value | undefined,
  ): Promise<Failure | undefined> {
    const collated = collateFields(index, document);
    if (collated === undefined) return undefined;
    const fields = (): string => listed(index.fields.map(quoted));
    if (collated.length > limits.maxIndexedBytes)
      return `${describeKey(key)} has more than ${formatBytes(limits.maxIndexedBytes)} in ${fields()}, which is too much for an index`;
    const entry = entryKey(index, collated, key);
    const holder = index.unique ? await this.#holderOf(index, entry) : undefined;
    // Mutant duplicate-in-unique-index: test false
    if (holder !== undefined && holder !== key) {
      const values = index.fields.map((field) =>
        excerpt(JSON.stringify(toJson(fieldOf(document, field) as Value))),
      );
      return `${describeKey(key)} must have a unique ${fields()}, but ${describeKey(holder)} has ${listed(values)}`;
    }
    this.#changes.set(entry, fromByteString(key.slice(index.prefix.length)));
    return undefined;
  }

  async #holderOf({ prefix }: Index, entry: StateKey): Promise<StateKey | undefined> {
    const rest = this.#changes.has(entry) ? this.#changes.get(entry) : await this.#state.get(entry);
    return rest ? prefix + toByteString(rest) : undefined;
  }
}

/** Adds to `changes` what they do to the indexes. Old entries go first, so that two documents can swap a unique value. */
export async function maintainIndexes(
  changes: Changes,
  state: RowSource,
  schema: Schema,
): Promise<Failure | undefined> {
  const indexer = new Indexer(state, changes);
  const moved: [Index, StateKey, Value | undefined][] = [];
  for (const [key, value] of [...changes]) {
    const indexes = schema.covering(key);
    if (indexes.length === 0) continue;
    const stored = await state.get(key);
    const [before, after] = [stored && decodeValue(stored), value ? decodeValue(value) : undefined];
    for (const index of indexes) {
      const collated = collateFields(index, before);
      if (collated === collateFields(index, after)) continue;
      // One that is too long was never let in.
      if (collated !== undefined && collated.length <= limits.maxIndexedBytes)
        await indexer.remove(index, collated, key);
      moved.push([index, key, after]);
    }
  }
  for (const [index, key, document] of moved) {
    const failure = await indexer.add(index, key, document);
    if (failure !== undefined) return failure;
  }
  return undefined;
}

/**
 * Declares the index, and takes its building one step further. Writes keep it up from the first step
 * on; it can be read after the last. Once it is built, this changes nothing.
 */
export async function buildIndex(
  spec: IndexSpec,
  state: RowSource,
  schema: Schema,
): Promise<Changes | Failure> {
  const index = indexOf(spec);
  const known = schema.find(index.id);
  if (known?.isDropping) return dropIndex(spec, state, schema);
  const changes: Changes = new Map();
  if (known === undefined) {
    if (schema.indexes.length >= limits.maxIndexes)
      return `${cannotBuild} ${describeIndex(index)}: the space already has ${limits.maxIndexes} indexes`;
    changes.set(schemaKey, schema.with(index).encode());
  }
  const progress = known && (await state.get(progressKey(index.id)));
  if (known && progress === undefined) return changes;

  const indexer = new Indexer(state, changes);
  const all = prefixRange(index.prefix);
  const scan = { gte: progress ? toByteString(progress) : all.gte, lt: all.lt, reverse: false };
  let [rows, bytes] = [0, 0];
  for await (const page of pagesOf(state, scan, rowsPerIndexStep)) {
    for (const [key, value] of page) {
      const failure = await indexer.add(index, key, decodeValue(value));
      if (failure !== undefined) return `${cannotBuild} ${describeIndex(index)}: ${failure}`;
      bytes += value.length;
      if (++rows === rowsPerIndexStep || bytes >= bytesPerIndexStep)
        return changes.set(progressKey(index.id), fromByteString(keyAfter(key)));
    }
  }
  return progress ? changes.set(progressKey(index.id), null) : changes;
}

/** Ends the index at once, and takes the removal of its entries one step further. */
export async function dropIndex(
  spec: IndexSpec,
  state: RowSource,
  schema: Schema,
): Promise<Changes> {
  const index = indexOf(spec, true);
  const known = schema.find(index.id);
  const changes: Changes = new Map();
  if (known === undefined) return changes;
  const scan = { ...prefixRange(entriesPrefix(index.id)), reverse: false };
  for await (const page of pagesOf(state, scan, rowsPerIndexStep))
    for (const [key] of page) changes.set(key, null);
  if (changes.size < rowsPerIndexStep) changes.set(schemaKey, schema.without(index).encode());
  else if (!known.isDropping) changes.set(schemaKey, schema.with(index).encode());
  return known.isDropping ? changes : changes.set(progressKey(index.id), null);
}

export async function isBuilt(index: Index, rows: RowSource, schema: Schema): Promise<boolean> {
  return (
    schema.find(index.id)?.isDropping === false &&
    (await rows.get(progressKey(index.id))) === undefined
  );
}
