import { inRange, type KeyRange } from '../base/range.ts';
import { sortedMap } from '../base/sorted-map.ts';
import type { StateKey } from './keys.ts';
import { compareTouches, type OrderKey, type Touch } from './versions.ts';

export interface Reads extends OrderKey {
  readonly readKeys: readonly StateKey[];
  readonly readRanges: readonly KeyRange[];
}

/** Finds the undecided transactions that read a key, by itself or within a range. */
export class Readers<R extends Reads> {
  readonly #byKey = sortedMap<Touch, R>(compareTouches);
  /** A range is filed under its stem, which every key in it starts with. */
  readonly #byStem = sortedMap<Touch, R>(compareTouches);
  readonly #stemLengths = new Set<number>();

  get isEmpty(): boolean {
    return this.#byKey.size === 0 && this.#byStem.size === 0;
  }

  add(reader: R): void {
    for (const key of reader.readKeys) this.#byKey.set({ key, at: reader }, reader);
    for (const range of reader.readRanges) {
      const stem = stemOf(range);
      this.#byStem.set({ key: stem, at: reader }, reader);
      this.#stemLengths.add(stem.length);
    }
  }

  remove(reader: R): void {
    for (const key of reader.readKeys) this.#byKey.delete({ key, at: reader });
    for (const range of reader.readRanges) this.#byStem.delete({ key: stemOf(range), at: reader });
    if (this.#byStem.size === 0 && this.#stemLengths.size > 0) this.#stemLengths.clear();
  }

  /** The readers of `key` between two places, both included. */
  of(key: StateKey, from: OrderKey, to: OrderKey): R[] {
    const found: R[] = [];
    this.#byKey.forRange({ key, at: from }, { key, at: to }, true, (_, reader) => {
      found.push(reader);
    });
    for (const length of this.#stemLengths) {
      if (length > key.length) continue;
      const stem = key.slice(0, length);
      this.#byStem.forRange({ key: stem, at: from }, { key: stem, at: to }, true, (_, reader) => {
        if (reader.readRanges.some((range) => inRange(key, range))) found.push(reader);
      });
    }
    return found;
  }
}

function stemOf({ gte, lt }: KeyRange): StateKey {
  let length = 0;
  while (length < gte.length && gte[length] === lt[length]) length++;
  return gte.slice(0, length);
}
