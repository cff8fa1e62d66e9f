// The seam between the executor and the features of the state machine. A feature must be
// deterministic: it reads nothing but its arguments, and no clock.

import type { KeyRange, RowSource } from '../base/range.ts';
import type { Reason, Wording } from '../base/reason.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Role } from '../consensus/records.ts';
import type { Catalog, Section } from './catalog.ts';
import type { SandboxSource } from './features/procedures/sandbox/sandbox.ts';
import type { Fields } from './fields.ts';
import type { StateKey } from './keys.ts';
import type { Outcome } from './outcome.ts';
import type { Branch, Control, FeatureMutations, Mutation, Transaction } from './transaction.ts';

/** The new value of each row that changed; null if it was deleted. */
export type Changes = Map<StateKey, Uint8Array | null>;

/** Why a branch cannot apply; undefined if it can. */
export type Judgement<Of extends Reason = Reason> = Of | undefined | Promise<Of | undefined>;

export interface Feature {
  readonly name: string;
  /** No replica signs its operations, or runs them, until the space has this edition. */
  readonly edition: number;
  /** The first byte of each kind of row that it keeps: small letters that no other feature uses. */
  readonly rows: string;
  /** Its parts of the catalog. */
  readonly sections?: readonly Section<unknown>[];
  readonly mutations: MutationTypes;
  readonly conditions?: Readonly<Record<string, (condition: never, rows: RowSource) => Judgement>>;
  readonly wording: Wording<never>;

  /**
   * Whether `guard`, `derive` or `run` may have a say in a plain put or delete of this key. A write
   * that no feature covers takes the fast path, so answer at once, and say true when in doubt.
   */
  covers?(key: StateKey, rows: RowSource, context: Context): boolean;
  /** Judges one of the user's keys that a branch changes. `value` is undefined if it only claims the key. */
  guard?(
    work: Work,
    key: StateKey,
    value: Uint8Array | null | undefined,
    branch: Branch,
  ): Judgement;
  /** Adds the rows that follow from a branch's changes, once every guard has passed. */
  derive?(work: Work): Judgement;

  /** Whether the transaction is one of its own, which replicas write among themselves. */
  owns?(transaction: Transaction): boolean;
  /** Takes a transaction over, to run it later or in its own way. Undefined leaves it to the executor. */
  run?(
    transaction: Transaction,
    rows: RowSource,
    context: Context,
    executor: Executor,
  ): Promise<Execution> | undefined;
  /** The writes that `run` has deferred, oldest first. */
  deferred?(rows: RowSource): AsyncIterable<DeferredWrite>;

  /**
   * Judges a write before its writer records it, against the committed rows. `promised` is what
   * that member's undecided writes may yet debit from a key.
   */
  admit?(
    transaction: Transaction,
    rows: RowSource,
    writer: FeedId,
    promised: (key: StateKey) => number,
  ): Judgement;
  /** The changes that free whatever a member held, now that it has been removed. */
  forget?(member: FeedId, rows: RowSource, catalog: Catalog): Promise<Changes>;
  /** The keys that depend on its rows, and so cannot leave this space. */
  ties?(rows: RowSource, catalog: Catalog): AsyncIterable<Tie>;
  /** What is wrong with its rows, in words, for `verify`. */
  verify?(rows: RowSource, catalog: Catalog): Promise<string[]>;
}

/** Bits of `MutationType.traits`. */
export const trait = {
  changesCatalog: 1,
  /** Set by the executor for a mutation that has a `debit`. */
  debits: 2,
  /** It needs the sandbox. */
  runsCode: 4,
  /** It may add a row by which its feature covers its footprint. */
  addsCover: 8,
} as const;

/** What a mutation takes out of an amount that was set aside for its writer. */
export interface Debit {
  readonly key: StateKey;
  readonly amount: number;
}

export interface MutationType<Of> {
  /** Absent for the few kinds that have a tag of their own in transaction-codec.ts. */
  readonly control?: ControlForm<Of>;
  /** What it counts as against the limits; 1 unless given. */
  readonly cost?: number;
  readonly traits?: number | ((mutation: Of) => number);
  /** Only a replica writes it, as it rests on a clock or on accounts that a caller does not have. */
  readonly isInternal?: boolean;
  apply(work: Work, mutation: Of): Judgement;
  /** For `status`, as in "lease room/1". */
  describe(mutation: Of): string;
  /** The keys that it is about, unless that is just its `key`. */
  footprint?(mutation: Of): KeyRange;
  /** A key that the guards must pass although it does not change. */
  claim?(mutation: Of): StateKey;
  /** A branch of nothing but debits passes every guard and lock: it was promised that. */
  debit?(mutation: Of): Debit;
  /** Whether a member that may not write may still do this. A debit always is. */
  isOpenToReaders?(mutation: Of): boolean;
  /** What another member submits in its place, after a repair or a recovery. It is itself unless given. */
  carriedOver?(mutation: Of): Mutation[];
}

/** A control is stored as its JSON: an object with a field that is named after its kind. */
export interface ControlForm<Of> {
  /** The fields that it may have beside that one. */
  readonly fields: readonly string[];
  /** What an error about its size calls it, if not its place in the transaction. */
  readonly subject?: string;
  /** Throws `InvalidInputError` or `LimitError`. */
  parse(given: Fields): Omit<Of, keyof Control>;
  /** The JSON to store, if not as it was given. */
  format?(parsed: Omit<Of, keyof Control>): Fields;
}

export type MutationTypes = {
  readonly [Kind in keyof FeatureMutations]?: MutationType<FeatureMutations[Kind]>;
};

export interface Tie {
  readonly range: KeyRange;
  /** The keys may change even while they are locked, so they cannot be held still for a read either. */
  readonly barsReads?: boolean;
}

export interface Execution {
  readonly outcome: Outcome;
  readonly changes: Changes;
  /** Set if `changes` are made of those of several writes. Its own part comes first. */
  readonly settled?: readonly Settled[];
}

/** A write that has got its outcome through another: it had been deferred, or has run in another space. */
export interface Settled {
  readonly id: string;
  readonly outcome: Outcome;
  readonly changes?: Changes;
  /** Set if it had been deferred here. */
  readonly parked?: Omit<DeferredWrite, 'bytes'> & { readonly transaction: Transaction };
}

export interface DeferredWrite {
  readonly id: string;
  readonly feed: FeedId;
  /** The encoded transaction. */
  readonly bytes: Uint8Array;
}

/** How things stand at a transaction's place in the history. */
export interface Context {
  readonly edition: number;
  readonly catalog: Catalog;
  readonly origin: Origin;
  /** Undefined in a trial run, whose result is not kept. */
  readonly turn?: Turn;
}

/** One branch of a transaction while it runs. Its reads see what it has written. */
export interface Work extends RowSource {
  /** The rows as they were when the branch began. */
  readonly before: RowSource;
  readonly changes: Changes;
  readonly context: Context;
  readonly origin: Origin;
  readonly catalog: Catalog;
  readonly executor: Executor;
  /** What the transaction's procedures have used, over all of its calls and branches. */
  readonly usage: { steps: number; operations: number; bytes: number };
  /** What the write's receipt will give as its result, as JSON text. */
  result: string | undefined;
  /** Null deletes. */
  set(key: StateKey, value: Uint8Array | null): void;
  /** Replaces one section of the catalog. */
  declare<T>(section: Section<T>, value: T): void;
}

export interface Origin {
  readonly feed: FeedId;
  /** Why the writer may not write, if it may not. */
  readonly bar: Reason | undefined;
  /** Undefined for one that is not a member. */
  roleOf(feed: FeedId): Role | undefined;
  readonly sandbox: SandboxSource;
}

export interface Turn {
  readonly write: { readonly id: string };
  /** False in the tentative view. */
  readonly isFinal: boolean;
}

/** What a feature may ask about transactions in general. It cannot import that, as it depends on all features. */
export interface Executor {
  /** Applies the first branch that holds, with no feature's `run` in the way. */
  runBranches(branches: readonly Branch[], rows: RowSource, context: Context): Promise<Execution>;
  /** A reason as the space's edition keeps it. */
  keep(reason: Reason, context: Context): Reason;
  footprintOf(transaction: Transaction): KeyRange[];
  isPortable(transaction: Transaction): boolean;
  isPrepaid(branch: Branch): boolean;
  tiesIn(rows: RowSource, catalog: Catalog): AsyncIterable<Tie & { readonly feature: string }>;
  parseMutation(input: unknown, at: string, edition: number): Mutation;
  encode(transaction: Transaction): Uint8Array;
  decode(bytes: Uint8Array): Transaction;
}
