import { present } from '../../base/assert.ts';
import {
  inRange,
  type KeyRange,
  overlapOf,
  type Row,
  type RowSource,
  type Scan,
} from '../../base/range.ts';
import type { StateKey } from '../../machine/keys.ts';
import type { ShardView } from '../hosting/endpoint.ts';
import type { ShardId } from '../map/map.ts';

export interface Pin {
  readonly shard: ShardId;
  readonly range: KeyRange;
  readonly view: ShardView;
}

/** Views of several shards, each standing for some ranges, read as one. */
export class Pinned implements RowSource {
  readonly #pins: Pin[] = [];
  readonly #views: ShardView[] = [];
  #isReleased = false;

  get viewCount(): number {
    return this.#views.length;
  }

  /** Where ranges overlap, the earlier view counts. */
  add(shard: ShardId, view: ShardView, ranges: readonly KeyRange[]): void {
    if (this.#isReleased) view.release();
    else this.#views.push(view);
    for (const range of ranges) this.#pins.push({ shard, view, range });
  }

  at(key: StateKey): Pin | undefined {
    return this.#pins.find(({ range }) => inRange(key, range));
  }

  /** The pin at which a scan starts. */
  startOf({ gte, lt, reverse }: Scan): Pin | undefined {
    return reverse
      ? this.#pins.find(({ range }) => range.gte < lt && lt <= range.lt)
      : this.at(gte);
  }

  get(key: StateKey): ReturnType<RowSource['get']> {
    return present(this.at(key), 'only pinned keys are read').view.get(key);
  }

  /** Calls `pin` to open a view wherever the scan reaches keys that none covers. */
  async page(scan: Scan, limit: number, pin?: (scan: Scan) => Promise<void>): Promise<Row[]> {
    for (let rest = scan; rest.gte < rest.lt; ) {
      if (!this.startOf(rest)) await pin?.(rest);
      const { range, view } = present(this.startOf(rest), 'only pinned keys are read');
      const part = overlapOf([rest], [range]) as KeyRange;
      const rows = await view.page({ ...part, reverse: scan.reverse }, limit);
      if (rows.length > 0) return rows;
      rest = scan.reverse ? { ...rest, lt: part.gte } : { ...rest, gte: part.lt };
    }
    return [];
  }

  release(): void {
    this.#isReleased = true;
    for (const view of this.#views.splice(0)) view.release();
  }
}
