export {
  AbortError,
  BacklogError,
  ClosedError,
  CopyError,
  DamagedError,
  DirectoryInUseError,
  type ErrorCode,
  ForkError,
  InvalidInputError,
  InvitationError,
  LimitError,
  ListenError,
  LockedError,
  NoReplicaError,
  ProtocolError,
  QuorateError,
  RefusedError,
  RejectedError,
  RemovedError,
  StorageError,
  UnreachableError,
  VersionError,
  WatchOverflowError,
} from './base/errors.ts';
export { type Limits, limits } from './base/limits.ts';
export { moved, recover, rejoin, repair, restore } from './database/care.ts';
export type { Database } from './database/database.ts';
export type { Members } from './database/members.ts';
export { create, join, open } from './database/open.ts';
export type { Reader, WatchableReader } from './database/reader.ts';
export type * from './database/types.ts';
export type { Role, Rule } from './protocol/records.ts';
export type { Verification } from './replica/care/verify.ts';
export type { Key } from './state/keys.ts';
export { fromJson, type Json, toJson } from './state/tagged-json.ts';
export type {
  BranchJson,
  ConditionJson,
  MutationJson,
  TransactionJson,
} from './state/transaction-json.ts';
export type { Value } from './state/value.ts';
