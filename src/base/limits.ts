import { grouped } from './words.ts';

const KiB = 1024;
const MiB = 1024 * KiB;

/** What Quorate refuses to go past. docs/limits.md says what happens at each. */
export interface Limits {
  readonly maxKeyBytes: number;
  readonly maxValueBytes: number;
  /** Levels of arrays and objects in a value. */
  readonly maxNesting: number;
  readonly maxBigIntBits: number;
  readonly maxTransactionBytes: number;
  /** Conditions and mutations, over all branches. */
  readonly maxTransactionOperations: number;
  readonly maxBranches: number;
  /** Of procedures, in one transaction. */
  readonly maxCalls: number;
  readonly maxIdBytes: number;
  readonly maxIndexes: number;
  readonly maxIndexFields: number;
  /** The name of an indexed field, with those above it. */
  readonly maxFieldBytes: number;
  /** The values that one document has in the fields of one index. */
  readonly maxIndexedBytes: number;
  /** With the subscriptions. */
  readonly maxBounds: number;
  readonly minLeaseMs: number;
  readonly maxLeaseMs: number;
  /** From here to the operations, a change would make replicas differ. */
  readonly maxProcedureBytes: number;
  /** Calls and turns of loops inside the engine. A simple statement takes about ten. */
  readonly maxProcedureSteps: number;
  /** Of calls inside the engine. The largest frame is 1.3 KB, so this takes a third of the stack that Node has. */
  readonly maxProcedureDepth: number;
  readonly maxProcedureMemoryBytes: number;
  readonly maxResultBytes: number;
  /** Rows read and written by one call. */
  readonly maxProcedureOperations: number;
  readonly maxNameBytes: number;
  readonly maxAddressBytes: number;
  readonly maxWeight: number;
  readonly maxMembers: number;
  /** A quorum rule's text, with its members named. */
  readonly maxQuorumSpecBytes: number;
  /** Undecided writes are held in memory. Past either figure, new local writes are refused. */
  readonly maxPendingOperations: number;
  readonly maxPendingBytes: number;
  readonly maxBlockBytes: number;
  readonly maxBlockRecords: number;
  /** Blocks that wait for a predecessor. */
  readonly maxWaitingBytes: number;
  readonly maxFrameBytes: number;
  /** A frame from a peer that has not yet shown that it is a member. */
  readonly maxGreetingBytes: number;
  /** A file or object in a mailbox, or a part of a bundle. */
  readonly maxParcelBytes: number;
  readonly maxMailboxItems: number;
  readonly maxRelayItems: number;
  readonly maxRelayUsers: number;
  /** On one port. */
  readonly maxSpaces: number;
  /** Processes found on the local network. */
  readonly maxDiscovered: number;
  readonly maxConnections: number;
  readonly maxHandshakes: number;
  /** Changes that a watcher has not yet taken. */
  readonly maxWatchChanges: number;
  readonly maxWatchBytes: number;
  readonly maxInvitationMs: number;
  /** A voter that is present often misses a slot or two, which others decide without it. */
  readonly minAwaySlots: number;
}

export const limits: Limits = Object.freeze({
  maxKeyBytes: 4 * KiB,
  maxValueBytes: 4 * MiB,
  maxNesting: 100,
  maxBigIntBits: 32_768,
  maxTransactionBytes: 8 * MiB,
  maxTransactionOperations: 100_000,
  maxBranches: 100,
  maxCalls: 100,
  maxIdBytes: 256,
  maxIndexes: 256,
  maxIndexFields: 8,
  maxFieldBytes: 256,
  maxIndexedBytes: 2 * KiB,
  maxBounds: 256,
  minLeaseMs: 100,
  maxLeaseMs: 14 * 24 * 3_600_000,
  maxProcedureBytes: 256 * KiB,
  maxProcedureSteps: 50_000_000,
  maxProcedureDepth: 250,
  maxProcedureMemoryBytes: 64 * MiB,
  maxResultBytes: 16 * KiB,
  maxProcedureOperations: 10_000,
  maxNameBytes: 64,
  maxAddressBytes: 512,
  maxWeight: 1_000_000,
  maxMembers: 10_000,
  maxQuorumSpecBytes: 1 * MiB,
  maxPendingOperations: 1_000_000,
  maxPendingBytes: 256 * MiB,
  maxBlockBytes: 10 * MiB,
  maxBlockRecords: 10_000,
  maxWaitingBytes: 32 * MiB,
  maxFrameBytes: 12 * MiB,
  maxGreetingBytes: 1 * MiB,
  maxParcelBytes: 12 * MiB - KiB,
  maxMailboxItems: 200_000,
  maxRelayItems: 500_000,
  maxRelayUsers: 1_000,
  maxSpaces: 256,
  maxDiscovered: 256,
  maxConnections: 1_024,
  maxHandshakes: 64,
  maxWatchChanges: 500_000,
  maxWatchBytes: 128 * MiB,
  minAwaySlots: 5,
  maxInvitationMs: 365 * 24 * 3_600_000,
});

/** A size for a message: "4 MiB", "300 bytes". */
export function formatBytes(count: number): string {
  if (count >= KiB * MiB && count % (KiB * MiB) === 0) return `${count / KiB / MiB} GiB`;
  if (count >= MiB && count % MiB === 0) return `${count / MiB} MiB`;
  if (count >= KiB && count % KiB === 0) return `${count / KiB} KiB`;
  return `${grouped(count)} bytes`;
}
