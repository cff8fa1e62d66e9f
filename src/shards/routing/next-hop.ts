// Where a lookup goes next: to the known node nearest its key, unless a digest claims a nearer one.
import type { ByteString } from '../../base/bytes.ts';
import type { Context } from './context.ts';
import { hashName, mayHold } from './digest.ts';
import type { Lookup, Pointer, Visit } from './messages.ts';
import type { Table } from './table.ts';

export interface Hop extends Visit {
  /** The nearest node that a pointer leads to, and its distance from the key. */
  readonly pointer: Pointer;
  readonly distance: number;
}

/** Bounds the hashing for one hop. */
const maxDigestLookahead = 32;

/**
 * Steps in the tree of characters. Nodes are sparse in that tree, so one that branches off the
 * key's path is really one step from its parent, however much of the key it shares.
 */
export function distanceTo(key: ByteString, prefix: ByteString, parentLength?: number): number {
  const most = Math.min(key.length, prefix.length);
  let shared = 0;
  while (shared < most && key.charCodeAt(shared) === prefix.charCodeAt(shared)) shared++;
  if (shared === prefix.length) return key.length - shared;
  if (parentLength !== undefined && parentLength <= shared) return key.length - parentLength + 1;
  return key.length + prefix.length - 2 * shared;
}

/** `shunned` are servers to pass over, whichever node they host. */
export function nextHop(
  context: Context,
  table: Table,
  lookup: Lookup,
  shunned: readonly string[],
): Hop | undefined {
  const { key, mode, visits, fallback } = lookup;
  const addressed = visits.at(-1)?.prefix;
  const isOpen = (server: string, prefix: ByteString): boolean =>
    !shunned.includes(server) &&
    !visits.some((visit) => visit.server === server && visit.prefix === prefix) &&
    context.canSendTo(server);

  const hostsOf = ({ place, replicas }: Pointer): string[] => {
    const open = mode === 'any' ? replicas.filter((server) => isOpen(server, place.prefix)) : [];
    // Owners are the last resort. Every map names them, so an even choice would keep them overloaded.
    return open.length > 0 ? open : place.owners.filter((server) => isOpen(server, place.prefix));
  };

  let best: { pointer: Pointer; distance: number; hosts: string[] } | undefined;
  /** A node that is neither on the way up nor on the way down must be nearer than `within`. */
  const consider = (pointer: Pointer, within: number): void => {
    const { prefix } = pointer.place;
    const distance = distanceTo(key, prefix, pointer.parentLength);
    if (best && distance > best.distance) return;
    const isOnTheWayDown = key.startsWith(prefix);
    if (best?.distance === distance && !isOnTheWayDown) return;
    if (distance >= within && !isOnTheWayDown && !addressed?.startsWith(prefix)) return;
    const hosted = table.hosted.get(prefix);
    if (hosted && (hosted.isOwned || mode === 'any')) return;
    const hosts = hostsOf(pointer);
    if (hosts.length > 0) best = { pointer, distance, hosts };
  };

  if (mode === 'tree') for (const pointer of table.pinned.values()) consider(pointer, 0);
  if (best === undefined) {
    for (const pointer of table.cached.values()) consider(pointer, lookup.nearest);
    for (const pointer of table.pinned.values()) consider(pointer, lookup.nearest);
  }
  if (fallback && addressed !== undefined && !isServedHere(table, lookup, addressed)) {
    const known = table.pointerTo(fallback.place.prefix);
    const isOutdated = known !== undefined && known.place.version > fallback.place.version;
    // This server no longer hosts the fallback node, and its other replicas may be gone as well.
    consider(isOutdated ? known : { ...fallback, replicas: [] }, Number.POSITIVE_INFINITY);
  }
  if (best === undefined) return undefined;

  const { pointer, distance, hosts } = best;
  const usesDigests = mode === 'any' && context.settings.usesDigests;
  const claim = usesDigests ? deepestClaim(context, table, key, distance, isOpen) : undefined;
  const server = claim?.server ?? (context.chance.pick(hosts) as string);
  return { prefix: claim?.prefix ?? pointer.place.prefix, server, pointer, distance };
}

function isServedHere(table: Table, { mode }: Lookup, prefix: ByteString): boolean {
  const hosted = table.hosted.get(prefix);
  return hosted !== undefined && (hosted.isOwned || mode === 'any');
}

/** The longest prefix of the key, nearer than `distance`, that some server's digest may hold. */
function deepestClaim(
  { settings }: Context,
  table: Table,
  key: ByteString,
  distance: number,
  isOpen: (server: string, prefix: ByteString) => boolean,
): Visit | undefined {
  const shortest = Math.max(0, key.length - distance + 1);
  const longest = Math.min(key.length, shortest + maxDigestLookahead);
  if (longest < shortest) return undefined;
  // The busiest servers are the best known, and a shortcut would go past their replicas.
  const peers = [...table.peers.values()].filter(({ load }) => load <= settings.highLoad).reverse();
  for (let length = longest; length >= shortest; length--) {
    const prefix = key.slice(0, length);
    const hashes = hashName(prefix);
    for (const { server, digest } of peers)
      if (digest && length <= digest.longest && mayHold(digest, hashes) && isOpen(server, prefix))
        return { prefix, server };
  }
  return undefined;
}
