/** Every error that Quorate raises on purpose. Match on `code`: it is stable, the message is not. */
export abstract class QuorateError extends Error {
  abstract readonly code: ErrorCode;
}

export type ErrorCode = keyof typeof errorClasses;

/** A key, value, transaction, option, address or file is malformed. Nothing was changed. */
export class InvalidInputError extends QuorateError {
  readonly code: 'INVALID_INPUT' = 'INVALID_INPUT';
}

/** A document does not meet its collection's schema. Nothing was changed. */
export class ValidationError extends InvalidInputError {
  /** `path` has dots between its names, and is empty for the document as a whole. */
  readonly issues: readonly { path: string; message: string }[];

  constructor(message: string, issues: ValidationError['issues']) {
    super(message);
    this.issues = issues;
  }
}

/** Something is larger than its stated limit. Nothing was changed. */
export class LimitError extends QuorateError {
  readonly code: 'LIMIT_EXCEEDED' = 'LIMIT_EXCEEDED';
}

/** The write's condition already fails in the tentative view. Nothing was recorded. */
export class RejectedError extends QuorateError {
  readonly code: 'REJECTED' = 'REJECTED';
  /** The `code` that a rejected receipt would have. Absent if the refusal has only words. */
  declare readonly reasonCode?: string;
  /** The key that the reason is about, if it has one, and that is text. */
  declare readonly key?: string;

  /** Which condition failed, in the words that a rejected receipt would use. */
  get reason(): string {
    return this.message;
  }
}

/** Too many writes are waiting to become final. Nothing was recorded; sync, then try again. */
export class BacklogError extends QuorateError {
  readonly code: 'BACKLOG_FULL' = 'BACKLOG_FULL';
}

/** The caller's signal fired. A write that was already recorded stays recorded. */
export class AbortError extends QuorateError {
  readonly code: 'ABORTED' = 'ABORTED';
}

/** The replica was closed. */
export class ClosedError extends QuorateError {
  readonly code: 'CLOSED' = 'CLOSED';
}

/** A watcher fell too far behind. Read the keys again and start a new watch. */
export class WatchOverflowError extends QuorateError {
  readonly code: 'WATCH_OVERFLOW' = 'WATCH_OVERFLOW';
}

/** The directory holds no replica. */
export class NoReplicaError extends QuorateError {
  readonly code: 'NO_REPLICA' = 'NO_REPLICA';
}

/** The directory already holds a replica, or other files. */
export class DirectoryInUseError extends QuorateError {
  readonly code: 'DIRECTORY_IN_USE' = 'DIRECTORY_IN_USE';
}

/** The replica is open elsewhere. */
export class LockedError extends QuorateError {
  readonly code: 'LOCKED' = 'LOCKED';
}

/** By a process that has it through another directory, so waiting for this one's turn is no use. */
export class StoreHeldError extends LockedError {}

/** The disk is full, or has failed. Nothing was acknowledged that is not stored. */
export class StorageError extends QuorateError {
  readonly code: 'STORAGE' = 'STORAGE';
}

/** Stored data is not what was written. It is neither used nor passed on. */
export class DamagedError extends QuorateError {
  readonly code: 'DAMAGED' = 'DAMAGED';
  /** What is wrong, without the advice. */
  detail: string = this.message;
}

export function damaged(detail: string): DamagedError {
  const cure = 'Rebuild it from a peer with `quorate repair ADDRESS`, or restore a backup.';
  return Object.assign(new DamagedError(`The replica is damaged. ${detail} ${cure}`), { detail });
}

/** This replica, or the peer, is no longer a member. */
export class RemovedError extends QuorateError {
  readonly code: 'REMOVED' = 'REMOVED';
}

/** The directory is a copy of a replica's. It can be read, but may not act under the same identity. */
export class CopyError extends QuorateError {
  readonly code: 'COPIED' = 'COPIED';
}

/** Stored or received data was written by a newer Quorate. */
export class VersionError extends QuorateError {
  readonly code: 'NEWER_VERSION' = 'NEWER_VERSION';
}

/** The server could not take its address. */
export class ListenError extends QuorateError {
  readonly code: 'CANNOT_LISTEN' = 'CANNOT_LISTEN';
}

/** The peer did not answer, or the connection broke. What had arrived is kept. */
export class UnreachableError extends QuorateError {
  readonly code: 'PEER_UNREACHABLE' = 'PEER_UNREACHABLE';
}

/** One end could not show that it is a member of the other's space. */
export class RefusedError extends QuorateError {
  readonly code: 'PEER_REFUSED' = 'PEER_REFUSED';
}

/** The invitation is used, expired, or unknown to the replica that was asked. */
export class InvitationError extends QuorateError {
  readonly code: 'INVITATION_REFUSED' = 'INVITATION_REFUSED';
}

/** A frame, block or record is malformed, or its signature is wrong. It was not stored. */
export class ProtocolError extends QuorateError {
  readonly code: 'PROTOCOL' = 'PROTOCOL';
}

/** Two different blocks claim one place in a feed: a replica was copied or rolled back. */
export class ForkError extends QuorateError {
  readonly code: 'FEED_FORKED' = 'FEED_FORKED';
}

/** Two replicas ran the same writes and got different states, so the software of one is at fault. Neither is damaged. */
export class DivergedError extends QuorateError {
  readonly code: 'DIVERGED' = 'DIVERGED';
  /** A slot after which they differ. Set, like `members`, on the replica that noticed. */
  slot: number | undefined;
  members: readonly { name: string; version: string | undefined }[] = [];
}

/** A bound, or a session's guarantee, could not be met in time. No answer outside it was given. */
export class BoundError extends QuorateError {
  readonly code: 'BOUND_NOT_MET' = 'BOUND_NOT_MET';
  /** The members that this replica has to hear from. */
  needs: readonly string[] = [];
  /** Set if a write had been recorded when contact was lost. It stays recorded, and may commit. */
  id: string | undefined;
}

/** This replica lacks the engine for stored procedures. It commits nothing past the first that it would have to run. */
export class CannotRunError extends QuorateError {
  readonly code: 'CANNOT_RUN' = 'CANNOT_RUN';
}

/** The directory or the backup is encrypted, and the passphrase is missing or wrong. Nothing was changed. */
export class PassphraseError extends QuorateError {
  readonly code: 'PASSPHRASE' = 'PASSPHRASE';
}

type ErrorClass = new (message: string) => QuorateError;

const errorClasses: {
  readonly [Code in
    | 'INVALID_INPUT'
    | 'LIMIT_EXCEEDED'
    | 'REJECTED'
    | 'BACKLOG_FULL'
    | 'ABORTED'
    | 'CLOSED'
    | 'WATCH_OVERFLOW'
    | 'NO_REPLICA'
    | 'DIRECTORY_IN_USE'
    | 'LOCKED'
    | 'STORAGE'
    | 'DAMAGED'
    | 'REMOVED'
    | 'COPIED'
    | 'NEWER_VERSION'
    | 'CANNOT_LISTEN'
    | 'PEER_UNREACHABLE'
    | 'PEER_REFUSED'
    | 'INVITATION_REFUSED'
    | 'PROTOCOL'
    | 'BOUND_NOT_MET'
    | 'CANNOT_RUN'
    | 'PASSPHRASE'
    | 'DIVERGED'
    | 'FEED_FORKED']: ErrorClass;
} = {
  INVALID_INPUT: InvalidInputError,
  LIMIT_EXCEEDED: LimitError,
  REJECTED: RejectedError,
  BACKLOG_FULL: BacklogError,
  ABORTED: AbortError,
  CLOSED: ClosedError,
  WATCH_OVERFLOW: WatchOverflowError,
  NO_REPLICA: NoReplicaError,
  DIRECTORY_IN_USE: DirectoryInUseError,
  LOCKED: LockedError,
  STORAGE: StorageError,
  DAMAGED: DamagedError,
  REMOVED: RemovedError,
  COPIED: CopyError,
  NEWER_VERSION: VersionError,
  CANNOT_LISTEN: ListenError,
  PEER_UNREACHABLE: UnreachableError,
  PEER_REFUSED: RefusedError,
  INVITATION_REFUSED: InvitationError,
  PROTOCOL: ProtocolError,
  FEED_FORKED: ForkError,
  BOUND_NOT_MET: BoundError,
  CANNOT_RUN: CannotRunError,
  PASSPHRASE: PassphraseError,
  DIVERGED: DivergedError,
};

// Spelled out, as the browser's build renames classes.
const classesByName = {
  InvalidInputError,
  ValidationError,
  LimitError,
  RejectedError,
  BacklogError,
  AbortError,
  ClosedError,
  WatchOverflowError,
  NoReplicaError,
  DirectoryInUseError,
  LockedError,
  StorageError,
  DamagedError,
  RemovedError,
  CopyError,
  VersionError,
  ListenError,
  UnreachableError,
  RefusedError,
  InvitationError,
  ProtocolError,
  ForkError,
  BoundError,
  CannotRunError,
  PassphraseError,
  DivergedError,
};
for (const [value, { prototype }] of Object.entries(classesByName))
  Object.defineProperty(prototype, 'name', { value, writable: true, configurable: true });

/** Rebuilds an error that crossed a socket. */
export function errorFromCode(code: string, message: string): QuorateError {
  const known = Object.hasOwn(errorClasses, code);
  return new (known ? errorClasses[code as ErrorCode] : ProtocolError)(message);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of an error from the operating system, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}
