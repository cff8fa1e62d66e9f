// What servers say during a search: JSON data, apart from the values of hits and a query's `where`.
import type { ByteString } from '../../base/bytes.ts';
import { isCount, isListOf, isRecord, isText } from '../../base/shapes.ts';
import { isNodePlacement, type NodePlacement } from './nodes.ts';
import { isTokens } from './tokens.ts';

export interface Query {
  readonly pattern: string;
  readonly limit: number;
  /** Passed to `scan` unread. */
  readonly where?: unknown;
}

export type Hit = readonly [key: ByteString, value: Uint8Array];

export interface ScanRequest {
  readonly type: 'scan';
  readonly search: string;
  readonly origin: string;
  readonly branch: string;
  /** Tells a retry, which is served, from a duplicate, which is not. */
  readonly attempt: number;
  readonly prefix: ByteString;
  readonly share: string;
  readonly query: Query;
}

export interface Delegation {
  /** New for every scan, so the branches of two owners that saw different children never mix. */
  readonly branch: string;
  readonly place: NodePlacement;
  /** The owner that was asked, if any was in reach. */
  readonly server?: string;
}

/** Goes straight to the origin. The share is divided among the node and `delegations`. */
export interface Scanned {
  readonly type: 'scanned';
  readonly search: string;
  readonly branch: string;
  readonly share: string;
  readonly hits: readonly Hit[];
  readonly hasMore: boolean;
  readonly delegations: readonly Delegation[];
}

export interface Declined {
  readonly type: 'declined';
  readonly search: string;
  readonly branch: string;
}

export type SearchMessage = ScanRequest | Scanned | Declined;

function isHit(value: unknown): boolean {
  return Array.isArray(value) && isText(value[0]) && value[1] instanceof Uint8Array;
}

function isDelegation(value: unknown): boolean {
  return (
    isRecord(value) &&
    isText(value.branch) &&
    isNodePlacement(value.place) &&
    (value.server === undefined || isText(value.server))
  );
}

export function isSearchMessage(value: unknown): value is SearchMessage {
  if (!isRecord(value) || !isText(value.search) || !isText(value.branch)) return false;
  if (value.type === 'scan')
    return (
      isText(value.origin) &&
      isCount(value.attempt) &&
      isText(value.prefix) &&
      isTokens(value.share) &&
      isRecord(value.query) &&
      isText(value.query.pattern) &&
      isCount(value.query.limit)
    );
  if (value.type === 'scanned')
    return (
      isTokens(value.share) &&
      isListOf(value.hits, isHit) &&
      typeof value.hasMore === 'boolean' &&
      isListOf(value.delegations, isDelegation)
    );
  return value.type === 'declined';
}
