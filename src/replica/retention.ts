import type { Cost } from './cost.ts';

/** How much a replica keeps. Only tests and the simulator use other figures. */
export interface Retention {
  /** The log keeps this many bytes of the latest blocks, or as many as the data has, if that is more. */
  readonly logBytes: number;
  /** A witness keeps this many for members that lack them, and more only if a quorum may need them. */
  readonly witnessLogBytes: number;
  /** The log is cut in pieces of this size. */
  readonly checkpointBytes: number;
  /** A write's receipt outlives its block by this many blocks of its feed. */
  readonly receiptBlocks: number;
  /** A retry id is forgotten when this many newer ones have been used. Part of the protocol. */
  readonly ids: number;
  /** A snapshot travels in pages of about this size. */
  readonly pageBytes: number;
  /** A mailbox's small parcels are merged when there are more than this. */
  readonly parcels: number;
  /** The tentative view is kept up until this many conditions and mutations have come with no read of it. With 0 it never is. */
  readonly unreadWrites: number;
  /** Tentative values that a later pending write has replaced are kept up to this size, and else worked out again. */
  readonly supersededBytes: number;
  /** Connected voters that leave more than this undecided are not keeping up, so writers are slowed. */
  readonly congestion: Cost;
}

export const defaultRetention: Retention = {
  logBytes: 4 << 20,
  witnessLogBytes: 64 << 20,
  checkpointBytes: 512 << 10,
  receiptBlocks: 100_000,
  ids: 1_000_000,
  pageBytes: 512 << 10,
  parcels: 64,
  unreadWrites: 4_000,
  supersededBytes: 16 << 20,
  congestion: { operations: 12_000, bytes: 32 << 20 },
};
