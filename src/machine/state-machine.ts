// Applies decided writes, in their order, to the committed state. Given the same writes it ends the
// same on every replica: it reads no clock, and nothing but the replicated rows.

import { fromByteString, toByteString } from '../base/bytes.ts';
import type { Hash } from '../base/crypto.ts';
import type { RowSource } from '../base/range.ts';
import type { Reason } from '../base/reason.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Member } from '../consensus/membership.ts';
import { Membership } from '../consensus/membership.ts';
import type { MembershipReason } from '../consensus/membership-reasons.ts';
import type { Genesis, MembershipChange, Role } from '../consensus/records.ts';
import { mayWrite } from '../consensus/records.ts';
import type { Software } from '../consensus/software.ts';
import type { Catalog } from './catalog.ts';
import type { DigestSummary } from './digest.ts';
import { StateDigest } from './digest.ts';
import { type execute, isOpenToAnyRole } from './execute.ts';
import type { Changes, Context, Execution } from './feature.ts';
import { decodeCatalog } from './feature-tables.ts';
import { features } from './features/index.ts';
import type { SandboxSource } from './features/procedures/sandbox/sandbox.ts';
import type { StateKey } from './keys.ts';
import { catalogKey, idQueueKey, isRetryKey } from './keys.ts';
import type { Outcome } from './outcome.ts';
import { committed, rejected } from './outcome.ts';
import type { PendingTransaction, PendingWrite } from './pending.ts';
import { storedReason } from './reasons.ts';

/** What the machine keeps beside its rows. */
export interface MachineSummary extends DigestSummary {
  /** How many retry ids there have ever been. */
  readonly ids: number;
  /** The edition in force. */
  readonly edition: number;
  /** Ahead of that only in the middle of the slot that raises it. */
  readonly agreedEdition: number;
}

/** What a machine runs on. */
export interface MachineParts {
  readonly software: Software;
  /** The simulator puts a faulty one here, to show that the digest exposes it. */
  readonly execute: typeof execute;
  readonly sandbox: SandboxSource;
  /** A retry id is forgotten when this many newer ones have been used. Outcomes depend on it. */
  readonly keptIds: number;
}

/** The rows as they will be after the next flush. */
export interface WritableRows extends RowSource {
  /** Null deletes. */
  set(key: StateKey, value: Uint8Array | null): void;
}

export interface WriteListener {
  /** False on a witness, which skips transactions. A change of members may make a replica one. */
  keepsData(): boolean;
  /** Whether the block is this replica's own. */
  readonly isOwn: boolean;
  /** `isBlind` says that its changes can be read off the transaction. */
  onTransaction(write: PendingTransaction, execution: Execution, isBlind: boolean): void;
  /** `freed` are the changes by which the features let go of a removed member. */
  onMembership(freed: Changes): void;
}

export class StateMachine {
  readonly parts: MachineParts;
  #digest: StateDigest;
  readonly #admitted: (feed: FeedId) => Pick<Member, 'name' | 'role'> | undefined;
  #membership: Membership;
  #catalog: Catalog;
  #ids: number;
  #edition: number;

  /** `admitted` finds a member whose admission is held here, but has not run. */
  constructor(
    stored: { summary: MachineSummary; membership: Membership; catalog: Catalog },
    parts: MachineParts,
    admitted: (feed: FeedId) => Pick<Member, 'name' | 'role'> | undefined,
  ) {
    this.parts = parts;
    this.#digest = new StateDigest(stored.summary.edition, stored.summary);
    this.#edition = stored.summary.edition;
    this.#admitted = admitted;
    this.#membership = stored.membership;
    this.#catalog = stored.catalog;
    this.#ids = stored.summary.ids;
  }

  /** Until the genesis block arrives, it has no members. */
  get membership(): Membership {
    return this.#membership;
  }

  get catalog(): Catalog {
    return this.#catalog;
  }

  get edition(): number {
    return this.#edition;
  }

  get summary(): MachineSummary {
    const agreedEdition = this.#membership.edition;
    return { ...this.#digest.summary, ids: this.#ids, edition: this.#edition, agreedEdition };
  }

  /** Equal on any two replicas that have run the same slots. `members` gives the hash of the members' row. */
  stateDigest(members: () => Hash): Hash {
    return this.#digest.combined(members);
  }

  /** Of the user's keys and their values. */
  get dataBytes(): number {
    return this.#digest.dataBytes;
  }

  found(genesis: Genesis): void {
    this.#membership = Membership.founded(genesis);
    this.#edition = genesis.edition;
    this.#digest = new StateDigest(genesis.edition);
  }

  /** Call with the row that keeps a block's outcomes, after `run`. */
  noteOutcomes(row: Uint8Array): void {
    this.#digest.noteOutcomes(row);
  }

  /** Call when all of a slot has run. Gives true if the next one has another edition. */
  async endSlot(rows: RowSource): Promise<boolean> {
    if (this.#membership.edition === this.#edition) return false;
    this.#edition = this.#membership.edition;
    await this.#digest.widen(rows);
    return true;
  }

  /** Why this member's transactions are rejected, if they are. */
  barToWrite(feed: FeedId): Reason | undefined {
    const departure = this.#membership.departureOf(feed);
    if (departure !== undefined) return departure.reason;
    const member = this.#membership.get(feed) ?? this.#admitted(feed);
    if (member === undefined || mayWrite(member.role)) return undefined;
    const reason: MembershipReason = { code: 'not-writer', name: member.name, role: member.role };
    return reason;
  }

  contextOf(feed: FeedId): Context {
    const { sandbox } = this.parts;
    const origin = { feed, bar: this.barToWrite(feed), roleOf: this.#roleOf, sandbox };
    return { edition: this.#edition, catalog: this.#catalog, origin };
  }

  /**
   * Runs the writes of one block, and gives their outcomes. It awaits only what is not there at once,
   * as this is a replica's hottest loop.
   */
  async run(
    { feed, writes }: { feed: FeedId; writes: readonly PendingWrite[] },
    rows: WritableRows,
    listener: WriteListener,
  ): Promise<Outcome[]> {
    const outcomes: Outcome[] = [];
    let { edition, origin } = this.contextOf(feed);
    for (const write of writes) {
      if (write.kind !== 'transaction') {
        const reason =
          write.kind === 'barrier'
            ? this.#membership.departureOf(feed)?.reason
            : await this.#changeMembers(write, feed, rows, listener);
        outcomes.push(reason ? rejected(storedReason(reason, edition)) : committed);
        ({ origin } = this.contextOf(feed));
      } else if (!listener.keepsData()) {
        // What it wrote before it learned that it is a witness is rejected, which takes no data to tell.
        if (origin.bar && listener.isOwn && !isOpenToAnyRole(write.transaction))
          outcomes.push(rejected(storedReason(origin.bar, edition)));
      } else {
        const context = { edition, catalog: this.#catalog, origin, turn: { write, isFinal: true } };
        const running = this.parts.execute(write.transaction, rows, context);
        const execution = running instanceof Promise ? await running : running;
        let newIds: StateKey[] | undefined;
        for (const [key, value] of execution.changes) {
          const writing = this.#write(key, value, rows);
          if (writing !== undefined) await writing;
          if (!isRetryKey(key)) continue;
          newIds ??= [];
          newIds.push(key);
        }
        if (newIds) for (const id of newIds) await this.#queueId(id, rows, execution.changes);
        listener.onTransaction(write, execution, !(running instanceof Promise));
        outcomes.push(execution.outcome);
      }
    }
    return outcomes;
  }

  readonly #roleOf = (feed: FeedId): Role | undefined => this.#membership.get(feed)?.role;

  async #changeMembers(
    change: MembershipChange,
    author: FeedId,
    rows: WritableRows,
    listener: WriteListener,
  ): Promise<Reason | undefined> {
    const reason = this.#membership.apply(change, author);
    const freed: Changes = new Map();
    if (change.kind === 'remove' && this.#membership.departureOf(change.member))
      for (const { forget } of features)
        for (const [key, value] of (await forget?.(change.member, rows, this.#catalog)) ?? []) {
          freed.set(key, value);
          await this.#write(key, value, rows);
        }
    listener.onMembership(freed);
    return reason;
  }

  /** Every change to a replicated row goes through here, so that the digest follows it. */
  #write(key: StateKey, value: Uint8Array | null, rows: WritableRows): Promise<void> | undefined {
    const old = this.#digest.covers(key) ? rows.get(key) : undefined;
    if (old instanceof Promise) return old.then((found) => this.#replace(key, found, value, rows));
    this.#replace(key, old, value, rows);
    return undefined;
  }

  #replace(
    key: StateKey,
    old: Uint8Array | undefined,
    value: Uint8Array | null,
    rows: WritableRows,
  ): void {
    this.#digest.replace(key, old, value ?? undefined);
    if (key === catalogKey) this.#catalog = decodeCatalog(value);
    rows.set(key, value);
  }

  /** Each new id pushes out the oldest. Counting, not time, makes every replica forget at the same write. */
  async #queueId(id: StateKey, rows: WritableRows, changes: Changes): Promise<void> {
    const number = this.#ids++;
    this.#replace(idQueueKey(number), undefined, fromByteString(id), rows);
    if (number < this.parts.keptIds) return;
    const oldestKey = idQueueKey(number - this.parts.keptIds);
    const oldest = await rows.get(oldestKey);
    if (oldest === undefined) return;
    this.#replace(oldestKey, oldest, null, rows);
    await this.#write(toByteString(oldest), null, rows);
    changes.set(toByteString(oldest), null);
  }
}

/** What is wrong with the features' rows, in words. */
export async function flawsInFeatures(rows: RowSource, catalog: Catalog): Promise<string[]> {
  const flaws: string[] = [];
  for (const { verify } of features) flaws.push(...((await verify?.(rows, catalog)) ?? []));
  return flaws;
}
