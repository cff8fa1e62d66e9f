// What `quorate` and `quorate/browser` both export.
export {
  AbortError,
  BacklogError,
  BoundError,
  CannotRunError,
  ClosedError,
  CopyError,
  DamagedError,
  DirectoryInUseError,
  DivergedError,
  type ErrorCode,
  ForkError,
  InvalidInputError,
  InvitationError,
  LimitError,
  ListenError,
  LockedError,
  NoReplicaError,
  PassphraseError,
  ProtocolError,
  QuorateError,
  RefusedError,
  RejectedError,
  RemovedError,
  StorageError,
  UnreachableError,
  ValidationError,
  VersionError,
  WatchOverflowError,
} from './base/errors.ts';
export { type Limits, limits } from './base/limits.ts';
export type { Role, Rule } from './consensus/records.ts';
export type { Client } from './database/client.ts';
export type {
  Collection,
  CollectionReader,
  WatchableCollection,
} from './database/collections/collection.ts';
export type { Indexes } from './database/collections/indexes.ts';
export type { LiveQuery } from './database/collections/live-query.ts';
export type * from './database/collections/types.ts';
export type { Escrow } from './database/coordination/escrow.ts';
export type { Lease, Leases } from './database/coordination/leases.ts';
export type { Procedures } from './database/coordination/procedures.ts';
export type * from './database/coordination/types.ts';
export type { Reader, Snapshot, WatchableReader } from './database/reader.ts';
export type * from './database/types.ts';
export { type Key, reservedKey, reservedText } from './machine/keys.ts';
export { fromJson, type Json, toJson } from './machine/tagged-json.ts';
export type {
  BranchJson,
  ConditionJson,
  IndexJson,
  MutationJson,
  TransactionJson,
} from './machine/transaction-json.ts';
export type { Value } from './machine/value.ts';
