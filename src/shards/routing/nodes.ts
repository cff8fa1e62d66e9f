import type { ByteString } from '../../base/bytes.ts';
import { isListOf, isNumber, isRecord, isText } from '../../base/shapes.ts';

/** A node of the tree of key prefixes, and where it is kept. */
export interface NodePlacement {
  readonly prefix: ByteString;
  /** Never goes back for one prefix, even if the node is removed and made again. */
  readonly version: number;
  /** The owning shard's name. Routing does not read it. */
  readonly shard: string;
  /** The servers that own the node. */
  readonly owners: readonly string[];
}

/** A node with its neighbours: all that it takes to answer for it, or to route through it. */
export interface OwnedNode {
  readonly place: NodePlacement;
  readonly parent: NodePlacement | undefined;
  readonly children: readonly NodePlacement[];
}

export function isBelow(prefix: ByteString, ancestor: ByteString): boolean {
  return prefix.length > ancestor.length && prefix.startsWith(ancestor);
}

/** Whether the node is the deepest that is a prefix of the key. */
export function holdsKey({ place, children }: OwnedNode, key: ByteString): boolean {
  return key.startsWith(place.prefix) && !children.some(({ prefix }) => key.startsWith(prefix));
}

export function isNodePlacement(value: unknown): value is NodePlacement {
  return (
    isRecord(value) &&
    isText(value.prefix) &&
    isNumber(value.version) &&
    isText(value.shard) &&
    isListOf(value.owners, isText)
  );
}
