import { compareStrings } from '../base/bytes.ts';
import type { Hash } from '../base/crypto.ts';
import type { KeyRange, Scan } from '../base/range.ts';
import { type SortedMap, sortedMap } from '../base/sorted-map.ts';
import { compareStamps, type Stamp } from '../consensus/cut.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { StateKey } from './keys.ts';
import type { Change, Layer } from './overlay.ts';

/** Where a write stands in the order that a cut would give it. */
export interface OrderKey extends Stamp {
  readonly index: number;
}

export const beforeAll: OrderKey = { clock: -1, feed: '' as FeedId, index: 0 };
export const afterAll: OrderKey = { clock: Number.MAX_VALUE, feed: '' as FeedId, index: 0 };

export function compareOrder(a: OrderKey, b: OrderKey): number {
  return compareStamps(a, b) || a.index - b.index;
}

/** A key, as touched by the write at one place. */
export interface Touch<At extends OrderKey = OrderKey> {
  readonly key: StateKey;
  readonly at: At;
}

export function compareTouches(a: Touch, b: Touch): number {
  return compareStrings(a.key, b.key) || compareOrder(a.at, b.at);
}

export interface Version<At extends OrderKey = OrderKey> extends Touch<At> {
  readonly value: Uint8Array | null;
  /** The memory that the value takes beside its transaction's own bytes. */
  readonly heldBytes?: number;
  /** Set if the value was let go of to save memory: its hash. A key's last version never is. */
  readonly evicted?: Hash;
}

/** A reader needs a value that has been evicted. Running its writer again brings it back. */
export class EvictedValue extends Error {
  readonly at: OrderKey;

  constructor(at: OrderKey) {
    super('A tentative value has been evicted.');
    this.at = at;
  }
}

function readVersion(version: Version | undefined): Uint8Array | null | undefined {
  if (version?.evicted) throw new EvictedValue(version.at);
  return version?.value;
}

/** After each snapshot, a change copies the node that it lands in. Small nodes make less garbage. */
const nodeSize = 16;

/** What each undecided write gave each key, so that the state can be read as of any place. */
export class Versions<At extends OrderKey> {
  readonly #tree: SortedMap<Touch, undefined>;

  constructor(tree: SortedMap<Touch, undefined> = sortedMap(compareTouches, nodeSize)) {
    this.#tree = tree;
  }

  /** Takes constant time, and does not see later changes. */
  snapshot(): Versions<At> {
    return new Versions(this.#tree.clone());
  }

  add(version: Version<At>): void {
    this.#tree.set(version, undefined);
  }

  remove(version: Version<At>): void {
    this.#tree.delete(version);
  }

  lastBefore(key: StateKey, at: OrderKey): Version<At> | undefined {
    const version = this.#tree.nextLowerKey({ key, at }) as Version<At> | undefined;
    return version?.key === key ? version : undefined;
  }

  firstAfter(key: StateKey, at: OrderKey): Version<At> | undefined {
    const version = this.#tree.nextHigherKey({ key, at }) as Version<At> | undefined;
    return version?.key === key ? version : undefined;
  }

  /** Every version of the keys in a range. */
  within({ gte, lt }: KeyRange): Version<At>[] {
    const found: Version<At>[] = [];
    const [low, high] = [
      { key: gte, at: beforeAll },
      { key: lt, at: beforeAll },
    ];
    this.#tree.forRange(low, high, false, (version) => void found.push(version as Version<At>));
    return found;
  }

  get size(): number {
    return this.#tree.size;
  }

  /** The last version of each key. */
  latest(): Map<StateKey, Version<At>> {
    const latest = new Map<StateKey, Version<At>>();
    this.#tree.forEachPair((version) => void latest.set(version.key, version as Version<At>));
    return latest;
  }

  /** The changes that a write at this place finds on top of the committed state. */
  layerBefore(at: OrderKey): Layer {
    return {
      get: (key) => readVersion(this.lastBefore(key, at)),
      scan: (scan) => this.#scan(scan, at),
    };
  }

  /** Seeks from key to key, so that a key with many versions costs no more than any other. */
  *#scan({ gte, lt, reverse }: Scan, at: OrderKey): Iterable<Change> {
    const neighbour = (key: StateKey, from: OrderKey): StateKey | undefined =>
      (reverse
        ? this.#tree.nextLowerKey({ key, at: from })
        : this.#tree.nextHigherKey({ key, at: from })
      )?.key;
    let key = neighbour(reverse ? lt : gte, beforeAll);
    while (key !== undefined && key >= gte && key < lt) {
      const version = this.lastBefore(key, at);
      if (version !== undefined) yield [key, readVersion(version) ?? null];
      key = neighbour(key, reverse ? beforeAll : afterAll);
    }
  }
}
