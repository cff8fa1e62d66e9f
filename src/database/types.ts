// The shapes that an application passes in and gets back.

import type { ErrorCode } from '../base/errors.ts';
import type { Role, Rule } from '../consensus/records.ts';
import type { Key } from '../machine/keys.ts';
import type { ReasonFields, ShownOutcome } from '../machine/reasons.ts';
import type { TransactionJson } from '../machine/transaction-json.ts';
import type { Value } from '../machine/value.ts';
import type { Abortable } from './abortable.ts';

export type { Abortable } from './abortable.ts';
export type * from './sync-types.ts';
/** How a write ended. It is the same on every replica, and never changes. */
export type Outcome = ShownOutcome;

export interface OpenOptions {
  /** Of an encrypted directory. A new directory is encrypted if it is given. */
  passphrase?: string;
}

export interface PassphraseOptions extends OpenOptions {
  /** Null leaves the directory unencrypted. */
  newPassphrase: string | null;
}

export interface StoreOptions {
  /** `postgres://…`, to keep the rows in that database rather than in the directory. */
  store?: string;
}

export interface CreateOptions extends OpenOptions, StoreOptions {
  /** What other members call this replica. */
  name: string;
  /** How the space elects. Fixed for its life; `resilient` unless given. */
  rule?: Rule;
  /** This replica's voting weight, at least 1. 1 unless given. */
  weight?: number;
  /** The newest unless given. Members whose software is older can join only a space of an edition that it has. */
  edition?: number;
}

export interface UpgradeOptions extends Abortable {
  /** Members to go on without. Each stops syncing until its software is updated, and loses nothing. */
  leaveBehind?: readonly string[];
  /** Throws what the upgrade would, and changes nothing. */
  check?: boolean;
}

export interface UpgradeResult {
  /** The newest edition that this software supports. */
  edition: number;
  /** The members that have not announced support for it. */
  leftBehind: string[];
  /** Absent after a check, and if the space has that edition already. */
  receipt?: Receipt;
}

export interface JoinOptions extends Abortable, OpenOptions, StoreOptions {
  name: string;
}

export interface InviteOptions extends Abortable {
  /** The joiner's voting weight; 0 makes a member that reads and writes but does not vote. */
  weight?: number;
  /** `admin` unless given. A `witness` votes, and keeps no data. */
  role?: Role;
  /** 24 hours unless given. */
  expiresInMs?: number;
}

export interface RangeOptions {
  prefix?: Key;
  gt?: Key;
  gte?: Key;
  lt?: Key;
  lte?: Key;
}

export interface ListOptions extends RangeOptions, Abortable {
  reverse?: boolean;
  limit?: number;
  /** With `bytes`, every key is a `Uint8Array`. Otherwise only those that are not UTF-8 are. */
  keyEncoding?: 'text' | 'bytes';
}

export interface WatchOptions extends RangeOptions, Abortable {
  keyEncoding?: 'text' | 'bytes';
}

export interface Entry<V = Value, K extends Key = string> {
  key: K;
  value: V;
  /** False while a tentative write lies on top of the committed value. */
  committed: boolean;
}

export type WriteStatus = 'tentative' | 'committed' | 'rejected';

/** The latest change for a key always gives what the watched view holds for it. */
export interface Change<V = Value, K extends Key = string> {
  key: K;
  /** Undefined if the key is absent. After a rejection, what the key holds without that write. */
  value: V | undefined;
  /** Whether `value` is final. */
  committed: boolean;
  /** The state of the write `id`. */
  status: WriteStatus;
  /** The write behind this change. Empty if the change came in a snapshot. */
  id: string;
  /** Why it was rejected. */
  reason?: string;
}

export interface Watch<V = Value, K extends Key = string>
  extends AsyncIterableIterator<Change<V, K>> {
  /** Every commit in the slots up to this one has been yielded, or came before the watch began. */
  readonly slot: number;
}

export interface WriteOptions extends Abortable {
  /** Makes a retry safe: the same id applies once, on whichever replica it is submitted. */
  id?: string;
  /** Only while the lease with this fence lasts. A key under a lease cannot be written without it. */
  fence?: number;
}

export interface DeleteOptions extends WriteOptions {
  /** Only if the key holds this value. An explicit `undefined`, as from `get`, means absent. */
  ifEquals?: unknown;
}

export interface PutOptions extends DeleteOptions {
  /** Only if the key does not exist. */
  ifAbsent?: boolean;
}

export interface AddOptions extends WriteOptions {
  /** Only if the result is at least this. */
  min?: number | bigint;
  /** Only if the result is at most this. */
  max?: number | bigint;
  /** Spends this replica's escrow, so that the write cannot be rejected. */
  escrow?: boolean;
}

export interface TransactOptions extends WriteOptions {
  /** How often to run the function when what it read changes here under it. 20 unless given. */
  attempts?: number;
}

/** What the function given to `transact` works with. Its reads see its own writes. */
export interface Tx {
  get<V = Value>(key: Key): Promise<V | undefined>;
  /** A key that later appears in, or leaves, the part that was read counts as a change. */
  list<V = Value, K extends Key = string>(
    options?: ListOptions,
  ): AsyncGenerator<{ key: K; value: V }, void>;
  put(key: Key, value: unknown, options?: Pick<PutOptions, 'ifAbsent' | 'ifEquals'>): void;
  delete(key: Key, options?: Pick<DeleteOptions, 'ifEquals'>): void;
  /** Does not read the key, so it does not conflict with changes to other fields. */
  patch(key: Key, changes: object): void;
  /** Does not read the key, so it does not conflict with other additions. */
  add(key: Key, by: number | bigint, options?: Pick<AddOptions, 'min' | 'max'>): void;
}

/** Proof that a write is on this replica's disk, and the way to learn how it ends. */
export interface Receipt {
  readonly id: string;
  /** Kept up to date while the replica is open. */
  readonly status: WriteStatus;
  readonly reason: string | undefined;
  /** Of a rejection, from edition 2: the reason's code, and the key that it is about. */
  readonly code?: string;
  readonly key?: string;
  /** True if it only spends escrow: it will commit, unless this member is removed first. */
  readonly guaranteed: boolean;
  /** Settles when the write is final here. Fails with `ClosedError` if the replica closes first. */
  readonly outcome: Promise<Outcome>;
  /** `outcome`, with a signal. */
  wait(options?: Abortable): Promise<Outcome>;
  toJSON(): {
    id: string;
    status: WriteStatus;
    reason?: string;
    code?: string;
    key?: string;
    alternative?: number;
    result?: unknown;
    guaranteed?: true;
  };
}

export interface Rejection extends ReasonFields {
  id: string;
  reason: string;
  slot: number;
  /** The write's content, in the form that `submit` takes. */
  transaction: TransactionJson;
}

export interface LogOptions extends Abortable {
  /** Start after this slot. */
  since?: number;
  limit?: number;
}

export type LogEntry = { slot: number; id: string; writer: string } & Outcome &
  (
    | { kind: 'transaction'; transaction: TransactionJson }
    /** `admit`: the member was let in. `ready`: it caught up, and its weight counts. */
    | { kind: 'admit' | 'weight'; member: string; weight: number }
    | { kind: 'role'; member: string; role: Role }
    | { kind: 'ready' | 'remove' | 'set aside'; member: string }
    | { kind: 'dynamic'; awayAfterSlots: number }
    | { kind: 'quorum'; quorum: string }
    | { kind: 'edition'; edition: number; leftBehind: string[] }
  );

/** Where an application may keep files of its own. They are in no backup. */
export interface Workspace {
  /** It does not exist until the application makes it. */
  directory: string;
  replicaDirectory: string;
  /** 32 secret bytes, which stay the same for the directory's life. */
  key: Uint8Array;
  /** If so, what is kept there should be sealed with the key. */
  isEncrypted: boolean;
  /** The database that has the replica's rows, if they are not in its directory. */
  storeAddress(): Promise<string | undefined>;
}

export interface BackupResult {
  file: string;
  bytes: number;
  slot: number;
  keys: number;
  /** With the directory's passphrase, if it has one. */
  encrypted: boolean;
}

export interface RestoreOptions extends Abortable, OpenOptions {
  /** The name of the new member. */
  name: string;
}

export interface RepairOptions extends Abortable, OpenOptions {
  /** The name to go on under, if the identity cannot be kept. */
  name?: string;
  /** An invitation from the peer, for a replica that was removed or that knows no members any more. */
  token?: string;
  /** Go ahead even if writes that were committed and compacted here, and that the peer lacks, are lost. */
  discard?: boolean;
}

export interface RepairResult {
  name: string;
  /** Set if the replica has a new identity. The former one is a member until it is removed. */
  formerName: string | undefined;
  /** The members whose feeds had two versions. */
  forked: string[];
  /** Changes of membership from this replica's side of a fork. They no longer hold. */
  undone: string[];
  /** The members some of whose writes were lost to `discard`. */
  discardedFrom: string[];
  /** Writes from this replica's side of a fork, submitted again. */
  resubmitted: number;
  /** Writes that could not be placed, and are now among the rejections. */
  doubtful: number;
  /** Writes of this replica's that ended otherwise in the state that was kept, as they can after `DIVERGED`. */
  overturned: string[];
  /** The folder of the store that was replaced. It is kept until you delete it. */
  oldStore: string;
}

export interface RecoverOptions extends OpenOptions {
  confirm: boolean;
}

export interface RecoverResult {
  name: string;
  /** The new space's fingerprint. */
  space: string;
  /** Pending writes that were submitted again. */
  carried: number;
  /** The old space's other members. */
  leftBehind: string[];
  /** The folder of the store that was replaced. It is kept until you delete it. */
  oldStore: string;
}

export interface MemberInfo {
  name: string;
  /** How transactions name it. A name can be used again; this cannot. */
  id: string;
  /** The weight now in force: 0 while the member is joining or away, or if the quorum rule leaves it out. */
  weight: number;
  /** The weight that it has when present. */
  fullWeight: number;
  role: Role;
  /** `away` means set aside by dynamic voting. */
  presence: 'joining' | 'present' | 'away';
  /** The member that invited it, or that it was restored or copied from. The founder has none. */
  vouchedBy?: string;
  /** The member that holds its seat, if that is lent. */
  lentTo?: string;
  /** The last slot that it is known here to have voted or written in. */
  lastHeardSlot: number;
  connected: boolean;
  self: boolean;
}

export interface MemberList {
  members: MemberInfo[];
  removed: { name: string; reason: string }[];
  /** 0 if dynamic voting is off. */
  awayAfterSlots: number;
  /** The quorum rule in force, with its members named. */
  quorum: string;
}

export interface Status {
  name: string;
  /** A short fingerprint, the same on every replica of the space. */
  space: string;
  rule: Rule;
  /** The quorum rule in force, with its members named. */
  quorum: string;
  /** Set if this replica keeps no data. Its `digest` and `keys` are then those of none. */
  witness?: true;
  /** The last slot decided here. */
  slot: number;
  /** Of the committed keys and values: equal data gives an equal digest. */
  digest: string;
  /** How many committed keys there are. */
  keys: number;
  /** Tentative writes and membership changes held here, whoever made them. */
  pending: number;
  /** The pending writes, by writer. */
  pendingBy: { name: string; writes: number }[];
  /** The first few of them, each described in a line. */
  oldestPending: { id: string; writer: string; summary: string }[];
  /** What counts against `limits.maxPendingOperations` and `limits.maxPendingBytes`. */
  backlog: { operations: number; bytes: number };
  /** This replica's rejected writes that have not been dismissed. */
  rejections: number;
  /** Every member known here, with the weight now in force. */
  members: { name: string; weight: number }[];
  /** Members whose joining is not final yet, with the weight that they will get. */
  joining: { name: string; weight: number }[];
  /** Voters whose word on the pending writes has not arrived here. */
  waitingFor: string[];
  /** Members that this replica is connected to now. */
  connected: string[];
  /** `log` holds the slots after this one; the earlier ones have been compacted. */
  logStart: number;
  /** Why this replica takes no writes, or with `CANNOT_RUN` commits none, if that is so. */
  stopped?: {
    code: ErrorCode;
    message: string;
    /** With `REMOVED`: it left at its own wish. */
    left?: true;
  };
  /** The edition in force, which fixes what every write means. */
  edition: number;
  /** Present while this software supports a later edition than that. */
  upgrade?: {
    edition: number;
    /** `waiting` for the members below, `possible` now, or recorded and `pending` until it is final. */
    state: 'waiting' | 'possible' | 'pending';
    waitingFor: string[];
  };
  /** Members whose software lacks the edition in force, or that of an upgrade recorded here. They cannot sync until it is updated. */
  leftBehind?: { name: string; version: string }[];
  /** Whether the directory needs a passphrase. */
  encrypted: boolean;
  /** Forks and differences in data that syncs have found. */
  alarms: string[];
  /** Once the space has shards: those stored here. `pending` and `waitingFor` cover them; `slot`, `digest` and `keys` are the root's. */
  shards?: (Pick<Status, 'name' | 'slot' | 'digest' | 'keys' | 'pending' | 'waitingFor'> & {
    parked: number;
    /** It follows the root's. */
    edition: number;
  })[];
  /** What is pending and whom to sync with, in plain words. */
  summary: string;
}

export interface ElectionInfo {
  slot: number;
  /** The latest round with a ballot, from 0. */
  round: number;
  /** The cuts that have a vote in that round, and whose writes each takes. */
  candidates: { id: string; writers: string[] }[];
  seats: {
    name: string;
    weight: number;
    /** Set if the seat is lent. */
    heldBy?: string;
    /** A candidate's id. */
    vote?: string;
    verdict?: 'confirm' | 'pass';
  }[];
}

/** The writes that became final in five seconds, and how long this replica had held them. */
export interface DelayPoint {
  atMs: number;
  count: number;
  medianMs: number;
  maxMs: number;
}

/** Times are by this replica's clock, in Unix milliseconds. They go back to the start of the recording. */
export interface Activity {
  nowMs: number;
  lastContacts: { name: string; atMs: number }[];
  /** The open slot, then those that are voted on ahead of it. Empty if nothing is pending. */
  elections: ElectionInfo[];
  /** The least weight that is a quorum. Absent under a rule in which more than weight counts. */
  quorumWeight?: number;
  /** The oldest 50. */
  pending: { id: string; writer: string; summary: string; sinceMs?: number }[];
  /** Of the last hour. */
  delays: DelayPoint[];
}
