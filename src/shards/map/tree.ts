// The map as the tree that lookups and searches travel along.
import { compareStrings } from '../../base/bytes.ts';
import type { KeyRange } from '../../base/range.ts';
import type { NodePlacement, OwnedNode } from '../routing/router.ts';
import { type Entry, rootId, type Shard, type ShardId } from './map.ts';
import { rangeOfPrefix, without } from './ranges.ts';

/** Every member has the root, so `self` stands for its owners. */
export function placesIn(
  entries: readonly Entry[],
  shards: readonly Shard[],
  self: string,
): NodePlacement[] {
  const voters = new Map(shards.map(({ id, voters }) => [id, voters.map((voter) => voter.id)]));
  return entries.map(({ prefix, shard, since }) => ({
    prefix,
    version: since,
    shard: String(shard),
    owners: shard === rootId ? [self] : (voters.get(shard) ?? []),
  }));
}

/** A shard's own nodes, each with its parent and its children. */
export function nodesOf(places: readonly NodePlacement[], id: ShardId): OwnedNode[] {
  const nodes: (OwnedNode & { children: NodePlacement[] })[] = [];
  const path: typeof nodes = [];
  for (const place of places.toSorted((a, b) => compareStrings(a.prefix, b.prefix))) {
    while (!place.prefix.startsWith(path.at(-1)?.place.prefix ?? '')) path.pop();
    const parent = path.at(-1);
    parent?.children.push(place);
    const node = { place, parent: parent?.place, children: [] };
    path.push(node);
    nodes.push(node);
  }
  return nodes.filter(({ place }) => place.shard === String(id));
}

/** The keys under these nodes that are under none of their children. */
export function keysOf(nodes: readonly OwnedNode[]): KeyRange[] {
  const under = (places: readonly NodePlacement[]): KeyRange[] =>
    places.flatMap(({ prefix }) => rangeOfPrefix(prefix) ?? []);
  return nodes.flatMap(({ place, children }) => without(under([place]), under(children)));
}
