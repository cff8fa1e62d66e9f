// Where this member believes that the keys live: the root's map, and newer hints from the shards. It may be
// stale. Only a shard itself can say whether it owns a key.
import { type KeyRange, overlapOf } from '../../base/range.ts';
import { allData } from '../../machine/keys.ts';
import {
  firstMap,
  movingIn,
  rootId,
  type Shard,
  type ShardId,
  type ShardMap,
  segmentsOf,
  shardOf,
} from './map.ts';
import { within, without } from './ranges.ts';

export interface Piece {
  readonly range: KeyRange;
  readonly shard: ShardId;
  readonly since: number;
  /** Equal for pieces that have no other shard's keys between them. */
  readonly stretch?: number;
}

const inRoot = (gte: string, lt: string): Piece => ({
  range: { gte, lt },
  shard: rootId,
  since: 0,
});

export class MapCache {
  map: ShardMap = firstMap;
  #hints: Piece[] = [];
  readonly #unlistedShards = new Map<ShardId, Shard>();
  #pieces: Piece[] = [];
  /** Every move up to this epoch is known. A hint about a later epoch says nothing of the epochs between. */
  #wholeEpoch = 0;

  constructor() {
    this.#rebuild();
  }

  /** The last epoch in which any key is known to have moved. */
  get epoch(): number {
    return this.#hints.reduce((last, { since }) => Math.max(last, since), this.map.epoch);
  }

  /** The last epoch up to which no move of these keys is unknown. */
  epochOf(ranges: readonly KeyRange[]): number {
    const least = ranges
      .flatMap((range) => this.split(range))
      .reduce((epoch, { since }) => Math.min(epoch, since), this.epoch);
    return Math.max(least, this.#wholeEpoch);
  }

  take(map: ShardMap): void {
    this.map = map;
    this.#wholeEpoch = Math.max(this.#wholeEpoch, map.epoch);
    this.#hints = this.#hints.filter(({ since }) => since > map.epoch);
    for (const id of this.#unlistedShards.keys())
      if (id <= map.epoch) this.#unlistedShards.delete(id);
    this.#rebuild();
  }

  shard(id: ShardId): Shard | undefined {
    return shardOf(this.map, id) ?? this.#unlistedShards.get(id);
  }

  /** Call it when the new owner in the current hand-over is known to have opened. */
  advance(): void {
    const { change } = this.map;
    if (change === undefined || this.#wholeEpoch >= change.epoch || this.epoch > change.epoch)
      return;
    this.#wholeEpoch = change.epoch;
    for (const range of movingIn(this.map, change))
      this.#hints.push({ range, shard: change.to, since: change.epoch });
    this.#rebuild();
  }

  learn(range: KeyRange, shard: Shard, since: number): void {
    if (since <= this.map.epoch) return;
    if (!this.shard(shard.id)) this.#unlistedShards.set(shard.id, shard);
    this.#hints.push({ range, shard: shard.id, since });
    this.#rebuild();
  }

  /** In key order. */
  split(range: KeyRange): Piece[] {
    const found: Piece[] = [];
    for (let at = this.#indexOf(range.gte); at < this.#pieces.length; at++) {
      const piece = this.#pieces[at] as Piece;
      const part = overlapOf([piece.range], [range]);
      if (part === undefined) break;
      found.push({ range: part, shard: piece.shard, since: piece.since, stretch: at });
    }
    return found;
  }

  #indexOf(key: string): number {
    let [low, high] = [0, this.#pieces.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#pieces[middle] as Piece).range.lt <= key) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #rebuild(): void {
    let pieces: Piece[] = segmentsOf(this.map.entries).map(({ range, entry }) => ({
      range,
      shard: entry.shard,
      since: entry.since,
    }));
    for (const hint of this.#hints)
      pieces = pieces.flatMap((piece) =>
        piece.since >= hint.since
          ? piece
          : [
              ...without([piece.range], [hint.range]).map((range) => ({ ...piece, range })),
              ...within([piece.range], [hint.range]).map((range) => ({ ...hint, range })),
            ].sort((a, b) => (a.range.gte < b.range.gte ? -1 : 1)),
      );
    this.#pieces = [inRoot('', allData.gte), ...pieces, inRoot(allData.lt, '\xff')];
  }
}
