// The root's one row about shards: which there are, and which prefixes each owns in this epoch.
import { type ByteString, compareStrings } from '../../base/bytes.ts';
import { InvalidInputError, LimitError, VersionError } from '../../base/errors.ts';
import { type KeyRange, merged } from '../../base/range.ts';
import { grouped, listed, quoted } from '../../base/words.ts';
import {
  allData,
  dataKey,
  describeKey,
  parseKey,
  reservedKey,
  type StateKey,
} from '../../machine/keys.ts';
import { decodeValue } from '../../machine/value.ts';
import { shardLimits } from '../limits.ts';
import { rangeOfPrefix, within } from './ranges.ts';

export const rowKey = (name: string): StateKey => parseKey(reservedKey(`shards/${name}`));
export const mapKey: StateKey = rowKey('map');

/** A shard's id is the epoch that it was made for, so no id is used twice. */
export type ShardId = number;
export const rootId: ShardId = 0;

export interface Voter {
  /** The member's id in the root. Its replica of a shard has another. */
  readonly id: string;
  readonly name: string;
}

export interface Shard {
  readonly id: ShardId;
  readonly name: string;
  /** The first voter founds the shard's space. The root lists none, as every member belongs to it. */
  readonly voters: readonly Voter[];
  readonly space?: string;
  /** Set by `recover`. The donor is the voter whose copy is to be taken, if any is. */
  readonly lost?: { readonly donor?: string };
  /** Once it owns nothing: the voters that have nothing left in it either. */
  readonly drained?: readonly string[];
}

/** A key belongs to the entry with the longest prefix of it. */
export interface Entry {
  readonly prefix: ByteString;
  readonly shard: ShardId;
  /** The last epoch in which any of its keys changed hands. */
  readonly since: number;
  /** If set, the prefix moves towards the members that use it. Uses are counted over periods of this length. */
  readonly followMs?: number;
}

/** The hand-over that will end in the next epoch. */
export interface Change {
  readonly epoch: number;
  readonly request: string;
  readonly from: ShardId;
  readonly to: ShardId;
  readonly entries: readonly Entry[];
  /** While this is false nothing is sealed, and the hand-over can be cancelled. */
  readonly isBegun: boolean;
}

export interface RequestResult {
  readonly request: string;
  readonly epoch: number;
  readonly reason?: string;
}

export interface ShardMap {
  readonly format: 1;
  readonly epoch: number;
  readonly shards: readonly Shard[];
  readonly entries: readonly Entry[];
  readonly change?: Change;
  /** Shards that were recovered from. Whoever has a copy keeps it. */
  readonly abandoned: readonly ShardId[];
  /** How the last few requests ended. */
  readonly results: readonly RequestResult[];
}

export const firstMap: ShardMap = {
  format: 1,
  epoch: 0,
  shards: [{ id: rootId, name: 'root', voters: [] }],
  entries: [{ prefix: '', shard: rootId, since: 0 }],
  abandoned: [],
  results: [],
};

export function decodeMap(bytes: Uint8Array | undefined): ShardMap {
  const map = bytes ? (decodeValue(bytes) as unknown as ShardMap) : firstMap;
  if (map.format !== 1)
    throw new VersionError('The map of shards is from a newer Quorate. Upgrade this one.');
  return checkMap(map);
}

/** Every key must have one owner, in this epoch and in the next. */
export function checkMap(map: ShardMap): ShardMap {
  if (map.shards.length > shardLimits.maxShards)
    throw new LimitError(`There may be at most ${grouped(shardLimits.maxShards)} shards.`);
  const ids = new Set(map.shards.map(({ id }) => id));
  for (const entries of [map.entries, ...(map.change ? [map.change.entries] : [])]) {
    if (entries.length > shardLimits.maxPrefixes)
      throw new LimitError(
        `The map may have at most ${grouped(shardLimits.maxPrefixes)} prefixes.`,
      );
    const seen = new Set<ByteString>();
    for (const { prefix, shard } of entries) {
      if (seen.has(prefix))
        throw new InvalidInputError(
          `The map would have an overlap: ${describePrefix(prefix)} has two owners.`,
        );
      if (!ids.has(shard))
        throw new InvalidInputError(
          `The map would have a gap: ${describePrefix(prefix)} belongs to a shard that does not exist.`,
        );
      seen.add(prefix);
    }
    if (!seen.has(''))
      throw new InvalidInputError(
        'The map would have a gap: no shard owns the keys that are under no other prefix.',
      );
  }
  return map;
}

export const describePrefix = (prefix: ByteString): string => describeKey(dataKey(prefix));

export function describeShard({ id, name, voters }: Shard): string {
  if (id === rootId) return 'the root';
  return `shard ${quoted(name)} (${listed(voters.map((voter) => voter.name))})`;
}

export const shardOf = (map: ShardMap, id: ShardId): Shard | undefined =>
  map.shards.find((shard) => shard.id === id);

/** The entry with the longest prefix of `key`. */
export function entryOver(entries: readonly Entry[], key: ByteString): Entry {
  return entries
    .filter(({ prefix }) => key.startsWith(prefix))
    .reduce((best, entry) => (entry.prefix.length > best.prefix.length ? entry : best));
}

export interface Segment {
  readonly range: KeyRange;
  readonly entry: Entry;
}

const segmented = new WeakMap<readonly Entry[], Segment[]>();

/** All of the user's keys, in order. */
export function segmentsOf(entries: readonly Entry[]): readonly Segment[] {
  const known = segmented.get(entries);
  if (known) return known;
  const segments: Segment[] = [];
  const around: Segment[] = [];
  let reached = allData.gte;
  const advanceTo = (key: StateKey): void => {
    for (let top = around.at(-1); top !== undefined; top = around.at(-1)) {
      const lt = top.range.lt < key ? top.range.lt : key;
      if (reached < lt) segments.push({ range: { gte: reached, lt }, entry: top.entry });
      reached = lt;
      if (top.range.lt > key) return;
      around.pop();
    }
  };
  for (const entry of entries.toSorted((a, b) => compareStrings(a.prefix, b.prefix))) {
    const range = rangeOfPrefix(entry.prefix);
    if (range === undefined) continue;
    advanceTo(range.gte);
    around.push({ range, entry });
  }
  advanceTo(allData.lt);
  segmented.set(entries, segments);
  return segments;
}

function rangesWhere(entries: readonly Entry[], test: (entry: Entry) => boolean): KeyRange[] {
  return merged(segmentsOf(entries).flatMap(({ range, entry }) => (test(entry) ? range : [])));
}

export const rangesOf = (entries: readonly Entry[], id: ShardId): KeyRange[] =>
  rangesWhere(entries, ({ shard }) => shard === id);

export const closedTo = (entries: readonly Entry[], id: ShardId): KeyRange[] =>
  rangesWhere(entries, ({ shard }) => shard !== id);

export function movingIn(map: ShardMap, { from, to, entries }: Change): KeyRange[] {
  return from === to ? [] : within(rangesOf(map.entries, from), rangesOf(entries, to));
}

/** Whether the shard owns no keys, and never will again. */
export function isDraining({ entries, change }: ShardMap, id: ShardId): boolean {
  return id !== rootId && change?.to !== id && entries.every(({ shard }) => shard !== id);
}
