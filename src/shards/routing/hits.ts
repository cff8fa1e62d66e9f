import type { ByteString } from '../../base/bytes.ts';
import { compareStrings } from '../../base/text.ts';
import type { Hit } from './search-messages.ts';

/** The first hits of many nodes, in key order. */
export class FirstHits {
  readonly #limit: number;
  #hits: Hit[] = [];
  #hasMore = false;
  /** Some node stopped here, so to list anything later would leave a gap. */
  #lastKey: ByteString | undefined;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get hits(): Hit[] {
    return this.#hits;
  }

  get hasMore(): boolean {
    return this.#hasMore;
  }

  add(hits: readonly Hit[], hasMore: boolean): void {
    this.#hasMore ||= hasMore;
    const last = hits.at(-1)?.[0];
    if (last === undefined) return;
    if (hasMore && (this.#lastKey === undefined || last < this.#lastKey)) this.#lastKey = last;
    const lastKey = this.#lastKey;
    const merged = [...this.#hits, ...hits]
      .sort(([a], [b]) => compareStrings(a, b))
      .filter(([key], index, all) => key !== all[index - 1]?.[0])
      .filter(([key]) => lastKey === undefined || key <= lastKey);
    this.#hasMore ||= merged.length > this.#limit;
    this.#hits = merged.slice(0, this.#limit);
  }
}
