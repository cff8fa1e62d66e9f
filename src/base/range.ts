import { type ByteString, compareStrings } from './bytes.ts';

/** The keys from `gte` up to, but without, `lt`. */
export interface KeyRange {
  readonly gte: ByteString;
  readonly lt: ByteString;
}

/** A range, and the direction in which to read it. */
export interface Scan extends KeyRange {
  readonly reverse: boolean;
}

/** `overlaid` marks a row that comes from changes laid over a source, not from the source itself. */
export type Row = readonly [key: ByteString, value: Uint8Array, overlaid?: true];

/** Keys are read through this, whether they lie in a store, a snapshot or a view over them. */
export interface RowSource {
  /** A source that can answer at once does so, which spares a hot loop its `await`. */
  get(key: ByteString): Uint8Array | undefined | Promise<Uint8Array | undefined>;
  /**
   * The first rows of the scan: at most `limit`, and fewer if they are large. Only an empty page
   * means that there are no more.
   */
  page(scan: Scan, limit: number): Promise<Row[]>;
}

/** False only if the source can tell at once that the row is absent. */
export function mayHave(source: RowSource, key: ByteString): boolean {
  const row = source.get(key);
  // Whoever acts on the doubt reads the row again, and meets the failure there.
  if (row instanceof Promise) row.catch(() => {});
  return row !== undefined;
}

export function inRange(key: ByteString, range: KeyRange): boolean {
  return key >= range.gte && key < range.lt;
}

/** The first key that sorts after `key`. */
export function keyAfter(key: ByteString): ByteString {
  return `${key}\x00`;
}

/** All keys that start with `prefix`, which must hold some byte below 0xff. */
export function prefixRange(prefix: ByteString): KeyRange {
  let length = prefix.length;
  while (prefix.charCodeAt(length - 1) === 0xff) length--;
  const raised = String.fromCharCode(prefix.charCodeAt(length - 1) + 1);
  return { gte: prefix, lt: prefix.slice(0, length - 1) + raised };
}

/** What is left of a scan once it has passed `key`. */
export function scanPast(scan: Scan, key: ByteString): Scan {
  return scan.reverse ? { ...scan, lt: key } : { ...scan, gte: keyAfter(key) };
}

/** The part of a scan up to and including `key`. */
export function scanThrough(scan: Scan, key: ByteString): Scan {
  return scan.reverse ? { ...scan, gte: key } : { ...scan, lt: keyAfter(key) };
}

const firstPageRows = 64;
const maxPageRows = 2_048;

/** Reads a scan page by page. Pages start small, for the reader that wants only a few rows. */
export async function* pagesOf(
  source: RowSource,
  scan: Scan,
  limit: number = Number.POSITIVE_INFINITY,
  expectedRows: number = limit,
): AsyncGenerator<Row[], void> {
  let rest = scan;
  let wanted = limit;
  for (
    let size = expectedRows <= maxPageRows ? expectedRows : firstPageRows;
    wanted > 0;
    size = Math.min(size * 4, maxPageRows)
  ) {
    const page = await source.page(rest, Math.min(size, wanted));
    const last = page.at(-1);
    if (last === undefined) return;
    yield page;
    wanted -= page.length;
    rest = scanPast(rest, last[0]);
  }
}

export function rangeOfKey(key: ByteString): KeyRange {
  return { gte: key, lt: keyAfter(key) };
}

/** The first stretch that one of `some` shares with one of `others`. */
export function overlapOf(
  some: readonly KeyRange[],
  others: readonly KeyRange[],
): KeyRange | undefined {
  for (const a of some)
    for (const b of others) {
      const { gte } = a.gte > b.gte ? a : b;
      const { lt } = a.lt < b.lt ? a : b;
      if (gte < lt) return { gte, lt };
    }
  return undefined;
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

/** Six bytes, big-endian, so that rows sort by number. */
export function ordinal(value: number): ByteString {
  const high = Math.floor(value / 2 ** 24);
  const low = value % 2 ** 24;
  return String.fromCharCode(
    high >> 16,
    (high >> 8) & 255,
    high & 255,
    low >> 16,
    (low >> 8) & 255,
    low & 255,
  );
}
