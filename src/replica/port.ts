// What code outside this folder sees of a replica's insides. `Ledger` and `Step` implement these
// interfaces, and may not be imported from outside.

import type { ByteString } from '../base/bytes.ts';
import type { CannotRunError } from '../base/errors.ts';
import type { RowSource } from '../base/range.ts';
import type { Reason } from '../base/reason.ts';
import type { Block } from '../consensus/block.ts';
import type { FeedId, Position, SpaceId, WritePosition } from '../consensus/ids.ts';
import type { Loans } from '../consensus/loans.ts';
import type { Membership } from '../consensus/membership.ts';
import type { Situation } from '../consensus/policy.ts';
import type { Role } from '../consensus/records.ts';
import type { Roster } from '../consensus/roster.ts';
import type { Software } from '../consensus/software.ts';
import type { Catalog } from '../machine/catalog.ts';
import type { StateKey } from '../machine/keys.ts';
import type { Submission } from '../machine/outline.ts';
import type { TentativeState } from '../machine/tentative.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { Backlog } from './backlog.ts';
import type { KeyChange } from './changes.ts';
import type { Decided, RanBlock } from './decided.ts';
import type { Feeds } from './feeds.ts';
import type { Halt, Local, Summary } from './rows.ts';
import type { TrackedWrite } from './tracked-write.ts';

/**
 * What a replica knows, read-only. It changes with each step, so use it only within the task that
 * was given it. It is replaced by another object whenever the replica reloads from its store, after
 * a snapshot or a failed flush; whoever caches what it has read should then read it again.
 */
export interface ReplicaState extends Situation {
  readonly space: SpaceId;
  readonly self: FeedId;
  readonly isWitness: boolean;
  /** What this replica runs. */
  readonly software: Software;
  /** The edition in force. */
  readonly edition: number;
  /** The edition that a peer must support to read the log, where an upgrade may be pending or rejected. */
  readonly requiredEdition: number;
  /** Set once this replica has stopped writing and voting for good. */
  readonly halt: Halt | undefined;
  /** Why the next slot, which is decided, has not been run. */
  readonly obstacle: CannotRunError | undefined;
  readonly membership: Omit<Membership, 'apply'>;
  readonly roster: Omit<Roster, 'add'>;
  readonly loans: Omit<Loans, 'merge'>;
  readonly feeds: Pick<Feeds, 'get' | 'holds' | 'isMidSlot'>;
  readonly backlog: Omit<Backlog, 'add' | 'shift'>;
  readonly catalog: Catalog;
  /** The last decided slot, and the digest and size of the committed data. */
  readonly summary: Summary;
  readonly local: Readonly<Pick<Local, 'alarms' | 'rejections' | 'logStart'>>;
  readonly tentative: Pick<TentativeState, 'promised' | 'heldBytes'>;
  roleOf(feed: FeedId): Role | undefined;
  nameOf(feed: FeedId): string;
  /** Whether the feed is this replica's, under its present key or a former one. */
  isOwn(feed: FeedId): boolean;
  /** Why this member's transactions are rejected, if they are. */
  barToWrite(feed: FeedId): Reason | undefined;
  throwIfHalted(): void;
}

/** Given to a task that only reads. Nothing changes while the task runs. */
export interface ReadContext {
  readonly state: ReplicaState;
  /** The committed state and the local rows, with what this step has written so far. */
  readonly rows: RowSource;
  /** A key's value once all the pending writes have run. */
  readTentative(key: StateKey): Promise<Uint8Array | undefined>;
  /** What a member has announced that it runs. Undefined if that is not known here. */
  softwareOf(feed: FeedId): Promise<Software | undefined>;
  /** Finds any member's write by its id. */
  find(id: string): Promise<TrackedWrite | undefined>;
}

/**
 * Given to a task that may write. All that it writes is flushed together with the rest of its step.
 * A task that refuses its input must throw before it has written anything.
 */
export interface WriteContext extends ReadContext {
  /** The position that the next write of this replica will take. */
  readonly nextPosition: WritePosition;
  /** Records a transaction, unless its id has been seen. Throws if it already fails here. */
  submit(submission: Submission): TrackedWrite | Promise<TrackedWrite>;
  /** Records a transaction without checking that it holds. The caller ensures that its id is new. */
  recordFor(submission: Submission): TrackedWrite;
  /** Records a transaction that nobody waits for, without checking that it holds. */
  record(transaction: Transaction): void;
  /** Records a write that changes nothing, and that commits after everything held here. */
  writeBarrier(): WritePosition;
  /** Follows a barrier that this task has just written. */
  track(position: WritePosition): TrackedWrite;
  /** Signs the writes recorded so far. Only then do they show in `state.backlog`. */
  closeBlock(): void;
  /** Sets, or with null deletes, a row that is not replicated. It must be one of `auxiliaryRows`. */
  setRow(key: ByteString, value: Uint8Array | null): void;
}

/** Work that runs in every step and shares its flush. An error thrown here stops the replica. */
export interface StepHook {
  /** Runs once the peers' blocks are in and have been applied, before any local write. */
  beforeWrites(step: HookContext): Promise<void> | undefined;
  /** Runs once the step has applied all that it will. It may set rows, but not record writes. */
  beforeFlush(step: HookContext): Promise<void> | undefined;
}

export interface HookContext extends WriteContext {
  /** The rows that the step has set or deleted so far. */
  readonly changedKeys: Iterable<ByteString>;
}

/** What one step did. */
export interface StepResult {
  readonly state: ReplicaState;
  /** The blocks that it appended, in causal order. */
  readonly blocks: readonly Block[];
  /** The blocks whose writes it made final. */
  readonly ran: readonly RanBlock[];
  /** How far compaction has dropped the feeds that it touched. */
  readonly dropped: readonly Position[];
}

/** Is told of each step once it is on disk. None of these methods may throw. */
export interface Observer {
  /** Whether this feed's blocks are to be passed on as soon as they are stored. */
  relays?(feed: FeedId): boolean;
  /** Anything at all may have changed. With `canWait`, no peer is waiting to hear of it. */
  onPublish?(canWait: boolean): void;
  /** Also called, with none, after a snapshot or a recovery has moved the feeds. */
  onBlocks?(blocks: readonly Block[]): void;
  /** With `isBehind`, more of the same slot is left for the next step. */
  onDecided?(decided: readonly Decided[], isBehind: boolean): void;
  /** Once this has been called, every change of the slots up to `appliedSlot` has been reported. */
  onChanges?(changes: readonly KeyChange[], appliedSlot: number): void;
  onStep?(step: StepResult): void;
  /** A peer has been met, or has left. */
  onContacts?(): void;
  /** Blocks that waited for their predecessors have been thrown away, and must be sent again. */
  onDropped?(): void;
  /** More changed at once than a watcher can be told. */
  onOverflow?(error: Error): void;
  /** A write to the store failed. The replica goes on once the store does. */
  onStall?(error: Error): void;
  /** The replica was closed, or has failed for good. */
  onEnd?(error: Error): void;
}
