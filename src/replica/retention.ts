/** How much of the past a replica keeps. Only tests and the simulator use other figures. */
export interface Retention {
  /** The log keeps this many bytes of the latest blocks, or as many as the data has, if that is more. */
  readonly logBytes: number;
  /** The log is cut in pieces of this size. */
  readonly checkpointBytes: number;
  /** A write's receipt outlives its block by this many blocks of its feed. */
  readonly receiptBlocks: number;
  /** A retry id is forgotten when this many newer ones have been used. Part of the protocol. */
  readonly ids: number;
  /** A snapshot travels in pages of about this size. */
  readonly pageBytes: number;
}

export const defaultRetention: Retention = {
  logBytes: 4 << 20,
  checkpointBytes: 512 << 10,
  receiptBlocks: 100_000,
  ids: 1_000_000,
  pageBytes: 512 << 10,
};
