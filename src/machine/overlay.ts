import { type ByteString, compareStrings } from '../base/bytes.ts';
import {
  inRange,
  type Row,
  type RowSource,
  type Scan,
  scanPast,
  scanThrough,
} from '../base/range.ts';
import { type SortedMap, sortedMap } from '../base/sorted-map.ts';

export type Change = readonly [key: ByteString, value: Uint8Array | null];

/** Changes held in memory. A null value hides the row beneath. */
export interface Layer {
  /** Undefined if the layer says nothing about the key. */
  get(key: ByteString): Uint8Array | null | undefined;
  scan(scan: Scan): Iterable<Change>;
}

/** Reads `base` as it would be with `layer` applied to it. */
export class Overlay implements RowSource {
  readonly #base: RowSource;
  readonly #layer: Layer;

  constructor(base: RowSource, layer: Layer) {
    this.#base = base;
    this.#layer = layer;
  }

  get(key: ByteString): ReturnType<RowSource['get']> {
    const value = this.#layer.get(key);
    return value === undefined ? this.#base.get(key) : (value ?? undefined);
  }

  async page(scan: Scan, limit: number): Promise<Row[]> {
    // Goes round again only when the layer hides a whole page.
    for (let rest = scan, size = limit; ; size = Math.max(size, 1_024)) {
      const beneath = await this.#base.page(rest, size);
      const last = beneath.at(-1)?.[0];
      const changes = this.#layer.scan(last === undefined ? rest : scanThrough(rest, last));
      const rows = merge(beneath, changes, scan.reverse, limit);
      if (rows.length > 0 || last === undefined) return rows;
      rest = scanPast(rest, last);
    }
  }
}

function merge(beneath: Row[], changes: Iterable<Change>, reverse: boolean, limit: number): Row[] {
  const rows: Row[] = [];
  let next = 0;
  for (const [key, value] of changes) {
    for (
      let row = beneath[next];
      row && (reverse ? row[0] >= key : row[0] <= key);
      row = beneath[++next]
    ) {
      if (row[0] !== key) rows.push(row);
    }
    if (value !== null) rows.push([key, value, true]);
    if (rows.length >= limit) return rows.slice(0, limit);
  }
  return rows.concat(beneath.slice(next)).slice(0, limit);
}

const maxUnsortedScans = 16;

/** A layer that is written to. */
export class ChangeSet implements Layer {
  readonly changes: Map<ByteString, Uint8Array | null> = new Map();
  /** Built only once the set has been scanned often. Most are scanned once, for a few rows, or never. */
  #sorted: SortedMap<ByteString, Uint8Array | null> | undefined;

  #scans = 0;

  get(key: ByteString): Uint8Array | null | undefined {
    return this.changes.get(key);
  }

  set(key: ByteString, value: Uint8Array | null): void {
    this.changes.set(key, value);
    this.#sorted?.set(key, value);
  }

  scan(scan: Scan): Iterable<Change> {
    if (++this.#scans > maxUnsortedScans) return this.#scanSorted(scan);
    const found: Change[] = [];
    this.changes.forEach((value, key) => {
      if (inRange(key, scan)) found.push([key, value]);
    });
    return found.sort(([a], [b]) => (scan.reverse ? compareStrings(b, a) : compareStrings(a, b)));
  }

  *#scanSorted({ gte, lt, reverse }: Scan): Iterable<Change> {
    if (this.#sorted === undefined) {
      this.#sorted = sortedMap(compareStrings);
      for (const [key, value] of this.changes) this.#sorted.set(key, value);
    }
    const from = reverse
      ? this.#sorted.entriesReversed(lt, undefined, true)
      : this.#sorted.entries(gte);
    for (const change of from) {
      if (change[0] < gte || change[0] >= lt) return;
      yield change;
    }
  }
}
