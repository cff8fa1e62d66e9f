// Runs a query on one moment of a view.

import { type ByteString, compareStrings, toByteString } from '../../base/bytes.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { inRange, pagesOf, prefixRange, type Row, type Scan } from '../../base/range.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { describeInput, listed, quoted } from '../../base/words.ts';
import { readCatalog } from '../../machine/feature-tables.ts';
import { collateFields } from '../../machine/features/indexes/entries.ts';
import type { Index } from '../../machine/features/indexes/spec.ts';
import { entriesPrefix, isBuilt } from '../../machine/features/indexes/spec.ts';
import { parseFlag } from '../../machine/fields.ts';
import { dataKey, type StateKey, userKey } from '../../machine/keys.ts';
import { decodeValue } from '../../machine/value.ts';
import type { Moment } from '../../services/calls.ts';
import { parseLimit, parseOptions } from '../options.ts';
import { formatCursor, rangeAfter, rangeInIndex, rangeOfIds } from './bounds.ts';
import type { Item, Page, Query } from './types.ts';

/** A collection, as far as reading it goes. */
export interface CollectionLayout {
  readonly name: string;
  readonly prefix: StateKey;
  readonly indexes: ReadonlyMap<string, Index>;
}

export interface Plan<Document> {
  readonly prefix: StateKey;
  readonly index: Index | undefined;
  /** The range of positions, as bounds.ts defines them. */
  readonly scan: Scan;
  readonly limit: number;
  readonly filter: Query<Document, string>['filter'];
  readonly signal: AbortSignal | undefined;
}

interface Found<Document> {
  readonly position: ByteString;
  readonly item: Item<Document>;
}

const queryOptions = [
  'index',
  'equals',
  'gt',
  'gte',
  'lt',
  'lte',
  'prefix',
  'filter',
  'reverse',
  'limit',
  'after',
  'signal',
] as const;

export function planQuery<Document>(
  { name, prefix, indexes }: CollectionLayout,
  query: Query<Document, string> | undefined,
): Plan<Document> {
  const given = parseOptions(query, 'query', queryOptions);
  const index = given.index === undefined ? undefined : indexes.get(given.index);
  if (given.index !== undefined && index === undefined) {
    const known = indexes.size > 0 ? listed([...indexes.keys()].map(quoted)) : 'none';
    throw new InvalidInputError(
      `The collection ${quoted(name)} has no index ${describeInput(given.index)}; it has ${known}. Declare it in "indexes".`,
    );
  }
  // `{ equals: form.email }` must not find everyone when that is missing.
  if ('equals' in given && given.equals === undefined)
    throw new InvalidInputError('"equals" is undefined. Give a value, or leave it out.');
  if (Array.isArray(given.equals) && given.equals.length === 0)
    throw new InvalidInputError('"equals" is an empty array. Give a value, or leave it out.');
  if (given.filter?.constructor.name === 'AsyncFunction')
    throw new InvalidInputError(
      '"filter" is async, and would match everything. It must answer at once.',
    );
  const reverse = parseFlag(given.reverse, 'reverse');
  const range = index ? rangeInIndex(index, given) : rangeOfIds(given);
  const scan = { ...rangeAfter(range, given.after, reverse), reverse };
  return {
    prefix,
    index,
    scan,
    limit: parseLimit(given.limit),
    filter: given.filter,
    signal: given.signal,
  };
}

export async function runQuery<Document>(
  plan: Plan<Document>,
  rows: Moment,
): Promise<Page<Document>> {
  const { index, limit } = plan;
  let found: Found<Document>[];
  if (index === undefined) found = await byId(plan, rows);
  else if (await isBuilt(index, rows, await readCatalog(rows)))
    found = await byIndex(plan, index, rows);
  else found = await bySorting(plan, index, rows);
  const last = found.length > limit ? found[limit - 1] : undefined;
  const items = found.slice(0, limit).map(({ item }) => item);
  return last ? { items, next: formatCursor(last.position) } : { items };
}

/** Undefined if the row is no document, or the filter turns it down. */
function itemOf<Document>(
  { prefix, filter }: Plan<Document>,
  [key, bytes, isPending]: Row,
): Item<Document> | undefined {
  const id = userKey(dataKey(key.slice(prefix.length)));
  if (typeof id !== 'string' || id === '') return undefined;
  const value = decodeValue(bytes) as Document;
  return filter === undefined || filter(value, id)
    ? { id, value, committed: !isPending }
    : undefined;
}

/** Reads pages of `scan` until there is one more than the limit, which shows that there is a next page. */
async function collect<Document>(
  { limit, filter, signal }: Plan<Document>,
  rows: Moment,
  scan: Scan,
  take: (page: Row[]) => Found<Document>[] | Promise<Found<Document>[]>,
): Promise<Found<Document>[]> {
  const found: Found<Document>[] = [];
  const expected = filter ? undefined : limit + 1;
  for await (const page of pagesOf(rows, scan, undefined, expected)) {
    throwIfAborted(signal, 'querying');
    found.push(...(await take(page)));
    if (found.length > limit) break;
  }
  return found;
}

function byId<Document>(plan: Plan<Document>, rows: Moment): Promise<Found<Document>[]> {
  const { prefix, scan } = plan;
  return collect(plan, rows, { ...scan, gte: prefix + scan.gte, lt: prefix + scan.lt }, (page) =>
    page.flatMap((row) => {
      const item = itemOf(plan, row);
      return item ? [{ position: row[0].slice(prefix.length), item }] : [];
    }),
  );
}

function byIndex<Document>(
  plan: Plan<Document>,
  index: Index,
  rows: Moment,
): Promise<Found<Document>[]> {
  const { prefix, scan } = plan;
  const start = entriesPrefix(index.id);
  const entries = { ...scan, gte: start + scan.gte, lt: start + scan.lt };
  return collect(plan, rows, entries, async (page) => {
    const ids = page.map(([, id]) => toByteString(id));
    const reads = ids.map((id) => rows.find(prefix + id));
    const documents = reads.some((read) => read instanceof Promise)
      ? await Promise.all(reads)
      : (reads as (Row | undefined)[]);
    const found: Found<Document>[] = [];
    for (const [at, row] of documents.entries()) {
      const position = (page[at] as Row)[0].slice(start.length) + (index.unique ? ids[at] : '');
      const item = row && inRange(position, scan) ? itemOf(plan, row) : undefined;
      if (item) found.push({ position, item });
    }
    return found;
  });
}

/** For a view in which the index is not built yet. It reads the whole collection. */
async function bySorting<Document>(
  plan: Plan<Document>,
  index: Index,
  rows: Moment,
): Promise<Found<Document>[]> {
  const { prefix, scan, limit, signal } = plan;
  let found: Found<Document>[] = [];
  const sign = scan.reverse ? -1 : 1;
  const first = (): Found<Document>[] =>
    found.sort((a, b) => sign * compareStrings(a.position, b.position)).slice(0, limit + 1);
  for await (const page of pagesOf(rows, { ...prefixRange(prefix), reverse: false })) {
    throwIfAborted(signal, 'querying');
    for (const row of page) {
      const collated = collateFields(index, decodeValue(row[1]));
      const position = collated + row[0].slice(prefix.length);
      const item =
        collated !== undefined && inRange(position, scan) ? itemOf(plan, row) : undefined;
      if (item) found.push({ position, item });
    }
    if (found.length > 2 * limit) found = first();
  }
  return first();
}
