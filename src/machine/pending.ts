import { equalBytes } from '../base/bytes.ts';
import type { KeyRange } from '../base/range.ts';
import { type FeedId, formatWriteId, type WritePosition } from '../consensus/ids.ts';
import type { Write } from '../consensus/records.ts';
import type { StateKey } from './keys.ts';
import type { Outline } from './outline.ts';
import type { Transaction } from './transaction.ts';
import { decodeChecked } from './transaction-codec.ts';
import type { OrderKey, Version } from './versions.ts';

export const none: readonly never[] = [];

/** An undecided transaction, with what it read and wrote when it last ran. It is decoded anew at each use. */
export class PendingTransaction implements OrderKey, WritePosition {
  readonly clock: number;
  readonly feed: FeedId;
  readonly seq: number;
  readonly index: number;
  readKeys: readonly StateKey[] = none;
  readRanges: readonly KeyRange[] = none;
  versions: readonly Version<PendingTransaction>[] = none;
  /** How far it has come in the tentative state. */
  stage: 'new' | 'held' | 'decided' = 'new';
  readonly givenId: string | undefined;
  readonly operations: number;
  readonly traits: number;
  /** It lies in these from `#start` to `#end`. */
  #bytes: Uint8Array;
  #start: number;
  #end: number;

  constructor(
    { id, operations, traits }: Omit<Outline, 'edition'>,
    { clock, feed, seq, index }: OrderKey & WritePosition,
    bytes: Uint8Array,
    start = 0,
    end: number = bytes.length,
  ) {
    this.givenId = id;
    this.operations = operations;
    this.traits = traits;
    this.#bytes = bytes;
    this.#start = start;
    this.#end = end;
    this.clock = clock;
    this.feed = feed;
    this.seq = seq;
    this.index = index;
  }

  get kind(): 'transaction' {
    return 'transaction';
  }

  get id(): string {
    return this.givenId ?? formatWriteId(this);
  }

  get transaction(): Transaction {
    return decodeChecked(this.#bytes, this.#start, this.#end);
  }

  /** Whether a value is a view of this transaction's own bytes, as that of a put is. */
  contains({ buffer, byteOffset }: Uint8Array): boolean {
    const offset = byteOffset - this.#bytes.byteOffset;
    return buffer === this.#bytes.buffer && offset >= this.#start && offset < this.#end;
  }

  /** Lets go of its own bytes, now that its block has them. */
  moveTo(block: Uint8Array, start: number, end: number): void {
    this.#bytes = block;
    this.#start = start;
    this.#end = end;
    // A value written here lies in a pooled buffer, which it keeps alive whole. The block has it too.
    const [version] = this.versions;
    const put = version?.value && this.transaction.branches[0]?.mutations[0];
    if (version?.value && put && 'value' in put && equalBytes(put.value, version.value))
      Object.assign(version, { value: put.value });
  }
}

export type PendingWrite = PendingTransaction | Exclude<Write, { kind: 'transaction' }>;
