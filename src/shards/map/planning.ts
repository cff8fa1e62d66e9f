// Computes the next map from a request.
import type { ByteString } from '../../base/bytes.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { listed, quoted } from '../../base/words.ts';
import {
  type Change,
  checkMap,
  describePrefix,
  describeShard,
  type Entry,
  entryOver,
  isDraining,
  rootId,
  rowKey,
  type Shard,
  type ShardId,
  type ShardMap,
  shardOf,
  type Voter,
} from './map.ts';

/** Requests wait in rows of their own, so that any member can make one while it is apart. */
export const requestsPrefix: string = rowKey('request/');

const keptResults = 32;

/** A shard that exists, or one to be made. */
export type Target =
  { readonly to: string } | { readonly voters: readonly Voter[]; readonly name?: string };

export type Request =
  | { readonly kind: 'split' | 'move'; readonly prefix: ByteString; readonly target: Target }
  | { readonly kind: 'merge'; readonly prefix: ByteString }
  | { readonly kind: 'follow'; readonly prefix: ByteString; readonly followMs?: number }
  | { readonly kind: 'recover'; readonly shard: ShardId; readonly target: Target };

export function shardNamed(map: ShardMap, name: string): Shard {
  const shard = map.shards.find((one) => one.name === name);
  if (shard !== undefined) return shard;
  const names = listed(map.shards.slice(0, 20).map((one) => quoted(one.name)));
  throw new InvalidInputError(
    `There is no shard named ${quoted(name)}. The shards include ${names}.`,
  );
}

function entryAt(map: ShardMap, prefix: ByteString): Entry {
  const entry = entryOver(map.entries, prefix);
  if (entry.prefix === prefix) return entry;
  const longer = map.entries.find((one) => one.prefix.startsWith(prefix));
  throw new InvalidInputError(
    `${describePrefix(prefix)} is not in the map${longer ? `, though ${describePrefix(longer.prefix)} is` : ''}. Split it off, or see \`quorate shard list\`.`,
  );
}

function usable(map: ShardMap, id: ShardId): ShardId {
  const shard = shardOf(map, id) as Shard;
  if (shard.lost)
    throw new InvalidInputError(
      `${quoted(shard.name)} has been given up. Finish recovering it first.`,
    );
  return id;
}

function resolve(map: ShardMap, target: Target): { to: ShardId; shards: readonly Shard[] } {
  if ('to' in target) {
    const { id } = shardNamed(map, target.to);
    if (isDraining(map, id))
      throw new InvalidInputError(
        `${quoted(target.to)} owns nothing, and is being wound up. Make a new shard with --voters.`,
      );
    return { to: usable(map, id), shards: map.shards };
  }
  const id = map.epoch + 1;
  const name = target.name ?? `shard-${id}`;
  if (map.shards.some((shard) => shard.name === name))
    throw new InvalidInputError(
      `There is already a shard named ${quoted(name)}. Choose another name, or give it the keys with --to.`,
    );
  return { to: id, shards: [...map.shards, { id, name, voters: target.voters }] };
}

/** Throws if the request makes no sense on this map, which has no change under way. */
export function planned(map: ShardMap, id: string, request: Request): ShardMap {
  const epoch = map.epoch + 1;
  const begin = (
    { to, shards }: ReturnType<typeof resolve>,
    from: ShardId,
    entries: readonly Entry[],
  ): ShardMap => {
    if (from === to && request.kind !== 'merge')
      throw new InvalidInputError(
        `Those keys already belong to ${describeShard(shardOf(map, to) as Shard)}.`,
      );
    return checkMap({
      ...map,
      shards,
      change: { epoch, request: id, from, to, entries, isBegun: false },
    });
  };
  const replacing = (isIt: (entry: Entry) => boolean, fields: Partial<Entry>): Entry[] =>
    map.entries.map((entry) => (isIt(entry) ? { ...entry, ...fields } : entry));

  if (request.kind === 'recover') {
    if (!shardOf(map, request.shard)?.lost)
      throw new InvalidInputError('That shard has been recovered already.');
    const target = resolve(map, request.target);
    const entries = replacing(({ shard }) => shard === request.shard, {
      shard: target.to,
      since: epoch,
    });
    return begin(target, request.shard, entries);
  }
  const { prefix } = request;
  if (request.kind === 'split') {
    const around = entryOver(map.entries, prefix);
    if (around.prefix === prefix)
      throw new InvalidInputError(
        `The map would have an overlap: ${describePrefix(prefix)} already belongs to ${describeShard(shardOf(map, around.shard) as Shard)}. To give it to another, use \`quorate shard move\`.`,
      );
    const target = resolve(map, request.target);
    return begin(target, usable(map, around.shard), [
      ...map.entries,
      { prefix, shard: target.to, since: epoch },
    ]);
  }
  const entry = entryAt(map, prefix);
  if (request.kind === 'follow')
    return withResult(
      { ...map, entries: replacing((one) => one === entry, { followMs: request.followMs }) },
      id,
    );
  const from = usable(map, entry.shard);
  if (request.kind === 'move') {
    const target = resolve(map, request.target);
    return begin(
      target,
      from,
      replacing((one) => one === entry, { shard: target.to, since: epoch }),
    );
  }
  const rest = checkMap({ ...map, entries: map.entries.filter((one) => one !== entry) }).entries;
  const parent = entryOver(rest, prefix);
  const since = parent.shard === from ? Math.max(parent.since, entry.since) : epoch;
  const entries = rest.map((one) => (one === parent ? { ...one, since } : one));
  return begin({ to: usable(map, parent.shard), shards: map.shards }, from, entries);
}

export function withResult(map: ShardMap, request: string, reason?: string): ShardMap {
  return {
    ...map,
    results: [...map.results, { request, epoch: map.epoch, reason }].slice(-keptResults),
  };
}

export function finished(map: ShardMap): ShardMap {
  const { epoch, entries, request } = map.change as Change;
  return withResult({ ...map, epoch, entries, change: undefined }, request);
}

/** Ends the hand-over without effect. Its epoch is still used up, and a shard that was made for it is removed. */
export function abandoned(map: ShardMap, reason: string): ShardMap {
  const { epoch, request } = map.change as Change;
  const shards = map.shards.filter(({ id, lost }) => id !== epoch || lost);
  return withResult({ ...map, epoch, shards, change: undefined }, request, reason);
}

export function withShard(map: ShardMap, id: ShardId, fields: Partial<Shard>): ShardMap {
  return { ...map, shards: map.shards.map((one) => (one.id === id ? { ...one, ...fields } : one)) };
}

export function withoutShard(map: ShardMap, { id, lost }: Shard): ShardMap {
  return {
    ...map,
    shards: map.shards.filter((one) => one.id !== id || id === rootId),
    abandoned: lost ? [...map.abandoned, id] : map.abandoned,
  };
}

/** The map as it will be if all that is under way, and all of these, succeed. */
export function expected(map: ShardMap, queued: readonly (readonly [string, Request])[]): ShardMap {
  const settled = (one: ShardMap): ShardMap => (one.change ? finished(one) : one);
  return queued.reduce((before, [id, request]) => {
    try {
      return settled(planned(before, id, request));
    } catch {
      return before;
    }
  }, settled(map));
}
