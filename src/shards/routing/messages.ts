// What routers say to each other: JSON data, apart from the bits of digests.
import type { ByteString } from '../../base/bytes.ts';
import { isCount, isListOf, isNumber, isRecord, isText } from '../../base/shapes.ts';
import { type Digest, isDigest } from './digest.ts';
import { isNodePlacement, type NodePlacement } from './nodes.ts';

/** A hint of where a node is hosted. Unlike a replica, it cannot answer a lookup. */
export interface Pointer {
  readonly place: NodePlacement;
  /** Servers that held a replica, the newest first. */
  readonly replicas: readonly string[];
  /** The length of the parent's prefix, if that is known. */
  readonly parentLength?: number;
}

/** What a server says of itself as a lookup passes. */
export interface Report {
  readonly server: string;
  readonly load: number;
  readonly digest?: Digest;
}

export interface Visit {
  readonly prefix: ByteString;
  readonly server: string;
}

/** `owners` passes over replicas and digests. `tree` passes over caches too, while it can. */
export type Mode = 'any' | 'owners' | 'tree';

export interface Lookup {
  readonly type: 'lookup';
  readonly id: string;
  readonly attempt: number;
  readonly origin: string;
  readonly key: ByteString;
  readonly mode: Mode;
  /** One for each hop. The last is the node on whose behalf the receiver is asked. */
  readonly visits: readonly Visit[];
  /** The least distance to the key so far. */
  readonly nearest: number;
  /** Where to go if the receiver turns out not to host that node. */
  readonly fallback?: Pointer;
  readonly path: readonly Pointer[];
  readonly reports: readonly Report[];
}

export interface Answer {
  readonly type: 'answer';
  readonly id: string;
  readonly place: NodePlacement;
  readonly hops: number;
  readonly path: readonly Pointer[];
  readonly reports: readonly Report[];
}

/** A copy of a node, sent to the server that is to hold a replica of it. */
export interface Copy {
  readonly node: Pointer;
  readonly parent?: Pointer;
  readonly children: readonly Pointer[];
  readonly weight: number;
  readonly lifetimeMs: number;
}

/** `askedAtMs` is the taker's steady clock, echoed, so that no delay can lengthen a replica's life. */
type ReplicationMessage =
  | { readonly type: 'probe' }
  | {
      readonly type: 'load';
      readonly load: number;
      readonly capacity: number;
      readonly askedAtMs: number;
    }
  | { readonly type: 'renew'; readonly prefix: ByteString; readonly askedAtMs: number }
  | {
      readonly type: 'copies';
      readonly copies: readonly Copy[];
      readonly addedLoad: number;
      readonly askedAtMs: number;
    }
  | { readonly type: 'withdraw'; readonly prefix: ByteString };

export type RoutingMessage =
  | Lookup
  | Answer
  | { readonly type: 'dead-end'; readonly id: string; readonly attempt: number }
  | { readonly type: 'new-replicas'; readonly pointer: Pointer }
  | { readonly type: 'not-here'; readonly prefix: ByteString }
  | ReplicationMessage;

export type MessageOf<Type> = Extract<RoutingMessage, { type: Type }>;

/** The longest path, list of replicas or batch of copies in a message. */
export const maxListLength = 257;

function isPointer(value: unknown): boolean {
  return (
    isRecord(value) &&
    isNodePlacement(value.place) &&
    isListOf(value.replicas, isText, maxListLength) &&
    (value.parentLength === undefined || isCount(value.parentLength))
  );
}

function isReport(value: unknown): boolean {
  return (
    isRecord(value) &&
    isText(value.server) &&
    isNumber(value.load) &&
    (value.digest === undefined || isDigest(value.digest))
  );
}

function isVisit(value: unknown): boolean {
  return isRecord(value) && isText(value.prefix) && isText(value.server);
}

function isCopy(value: unknown): boolean {
  return (
    isRecord(value) &&
    isPointer(value.node) &&
    (value.parent === undefined || isPointer(value.parent)) &&
    isListOf(value.children, isPointer) &&
    isNumber(value.weight) &&
    isNumber(value.lifetimeMs)
  );
}

function hasPathAndReports({ id, path, reports }: Readonly<Record<string, unknown>>): boolean {
  return (
    isText(id) &&
    isListOf(path, isPointer, maxListLength) &&
    isListOf(reports, isReport, maxListLength)
  );
}

export function isRoutingMessage(value: unknown): value is RoutingMessage {
  if (!isRecord(value)) return false;
  switch (value.type) {
    case 'lookup':
      return (
        hasPathAndReports(value) &&
        isCount(value.attempt) &&
        isText(value.origin) &&
        isText(value.key) &&
        (value.mode === 'any' || value.mode === 'owners' || value.mode === 'tree') &&
        isListOf(value.visits, isVisit, maxListLength) &&
        isNumber(value.nearest) &&
        (value.fallback === undefined || isPointer(value.fallback))
      );
    case 'answer':
      return hasPathAndReports(value) && isNodePlacement(value.place) && isCount(value.hops);
    case 'dead-end':
      return isText(value.id) && isCount(value.attempt);
    case 'new-replicas':
      return isPointer(value.pointer);
    case 'not-here':
    case 'withdraw':
      return isText(value.prefix);
    case 'probe':
      return true;
    case 'load':
      return isNumber(value.load) && isCount(value.capacity) && isNumber(value.askedAtMs);
    case 'renew':
      return isText(value.prefix) && isNumber(value.askedAtMs);
    case 'copies':
      return (
        isListOf(value.copies, isCopy, maxListLength) &&
        isNumber(value.addedLoad) &&
        isNumber(value.askedAtMs)
      );
    default:
      return false;
  }
}
