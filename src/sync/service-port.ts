// How services reach their counterparts on other members. Sync carries their frames and parcels, and
// knows no service by name.
import type { FeedId } from '../consensus/ids.ts';
import type { Cargo } from './extension.ts';
import type { Frame } from './frames.ts';
import type { Report } from './reports.ts';

const serviceKinds = ['reports', 'poll', 'reply', 'extension'] as const;

/** The frames that a session passes to the services without looking into them. */
export type ServiceFrame = Extract<Frame, { kind: (typeof serviceKinds)[number] }>;

export function isServiceFrame(frame: Frame): frame is ServiceFrame {
  return serviceKinds.some((kind) => kind === frame.kind);
}

/** What a session offers a service, from the moment that the peer has said hello. */
export interface SessionPort {
  readonly peer: FeedId;
  send(frame: ServiceFrame): void;
  /** Whether the peer is connected to that member, and so hears from it first-hand. */
  isDirect(feed: FeedId): boolean;
  /** Sends at once the blocks that were being held back to share a frame. */
  hurry(): void;
}

/** A service's part in one session. If one of its methods throws, the session ends. */
export interface SessionHandler {
  /** How many messages have gone either way. A single `sync` goes on for as long as this grows. */
  readonly count: number;
  /** Is given every service's frames, and must ignore those that are not its own. */
  receive(frame: ServiceFrame): void | Promise<void>;
  /** A single `sync` waits for this. */
  settle?(): Promise<unknown> | undefined;
  end(): void;
}

/** A service's part in bundles and mailboxes, where no peer is there to answer. */
export interface ParcelHandler {
  /** Takes in the service's parcels, after the writes have been taken in. */
  collect?(cargo: Cargo): Promise<void>;
  /** Adds the service's parcels. */
  post?(cargo: Cargo): Promise<void>;
  /** Records the writes that should leave with the next letter. The replica votes afterwards. */
  beforeVoting?(): Promise<unknown> | undefined;
  /** Resolves once the service has acted on all that the replica holds. The letter is made afterwards. */
  afterVoting?(): Promise<unknown> | undefined;
  /** A letter has room for one report, so only one service may have these two methods. */
  ownReport?(): Report | undefined;
  takeReport?(report: Report): void;
  /** Calls `wake` whenever the service has something new to post. Returns a function that stops that. */
  watch?(wake: () => void): () => void;
}

/** Whom a service is waiting to hear from. Connections that are made on demand dial those members. */
export interface Demand {
  readonly wanted: ReadonlySet<FeedId>;
  /** Calls the listener whenever `wanted` may have changed. Returns a function that stops that. */
  listen(listener: () => void): () => void;
}

/** All the services of one replica, as sync sees them. */
export interface SyncServices {
  /** The result stands for every service, including any that is added while the session lasts. */
  attach(port: SessionPort): SessionHandler;
  /** By the name of the service. */
  readonly parcelHandlers: ReadonlyMap<string, ParcelHandler>;
  readonly demands: readonly Demand[];
}

export function ownReport({ parcelHandlers }: SyncServices): Report | undefined {
  return [...parcelHandlers.values()].find((handler) => handler.ownReport)?.ownReport?.();
}
