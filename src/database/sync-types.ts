// The shapes of the calls that listen, connect and sync.
import type { S3Options } from '../sync/mailbox/s3-options.ts';
import type { PeerEvent } from '../sync/peers.ts';
import type { Abortable } from './abortable.ts';

export type { PeerEvent, S3Options };

export interface ListenOptions extends Abortable {
  /** 127.0.0.1 unless given. */
  host?: string;
  /** 0 picks a free port. 7447 unless given. */
  port?: number;
  /** The address that other members should dial, if it is not the one listened on. */
  advertise?: string;
  /** Also stay in sync with every member whose address a peer passes on. */
  mesh?: boolean;
  /** Stay in sync with a few members instead: the next in this ward, and for one member of each ward, other wards. */
  ward?: string;
  /** Sync once with one member after another, preferring useful ones: every second, or every so many milliseconds. */
  gossip?: boolean | number;
  /** Announce the port on the local network, and stay in sync with whoever there shares a space. */
  discover?: boolean;
  /** A `Relay` from `quorate/network`, whose users are answered on this port too. */
  carry?: { close(): Promise<void> };
  /** A private key and its certificate, in PEM. The address is then a `wss://` URL. */
  tls?: { key: string | Uint8Array; cert: string | Uint8Array };
  /** Node's `RequestListener`, for the port's HTTP requests that are not from replicas; see `quorate/http`. */
  onRequest?(request: object, response: object): void;
  onEvent?: (event: PeerEvent) => void;
}

export interface Server {
  /** A `ws://` URL. */
  readonly address: string;
  close(): Promise<void>;
}

export interface SyncOptions extends Abortable {
  s3?: S3Options;
}

export interface ConnectOptions extends SyncOptions {
  /** Syncs once, and after that only while a bound, a subscription or a session needs it. */
  onDemand?: boolean;
  onEvent?: (event: PeerEvent) => void;
}

export interface Connection {
  readonly address: string;
  readonly connected: boolean;
  close(): Promise<void>;
}

/** What a mailbox or a bundle brought. */
export interface Arrivals {
  /** The members whose parcels were new here. */
  senders: string[];
  /** What could not be used. `problem` reads on from the name: "is cut short". */
  skipped: { name: string; problem: string }[];
  /** Blocks that a sender had, and that have not come. */
  missing: { writer: string; blocks: number }[];
}

export interface BundleOptions extends Abortable {
  /** Leaves out what this member is known to hold. */
  for?: string;
}

export interface BundleInfo {
  file: string;
  bytes: number;
  blocks: number;
  /** It holds a snapshot if blocks that it needs have been compacted. */
  snapshotPages: number;
}

export type BundleResult = Arrivals &
  Pick<SyncResult, 'receivedBlocks' | 'snapshotPages' | 'slot' | 'pending'>;

export interface SyncResult extends Partial<Arrivals> {
  /** The member's name, or the mailbox's address. */
  peer: string;
  sentBlocks: number;
  receivedBlocks: number;
  /** Pages of a snapshot, sent or received because the other end had dropped blocks. */
  snapshotPages: number;
  /** The last slot decided here. */
  slot: number;
  /** The writes that are still tentative here. */
  pending: number;
}
