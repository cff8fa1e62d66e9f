import { equalBytes } from '../base/bytes.ts';
import type { KeyRange } from '../base/range.ts';
import { type FeedId, formatWriteId, type WritePosition } from '../protocol/ids.ts';
import type { StateKey } from './keys.ts';
import { decodeTransaction, type Transaction } from './transaction.ts';
import type { Place, Version } from './versions.ts';

export const none: readonly never[] = [];

/** An undecided transaction, with what it read and wrote when it last ran. */
export class PendingTransaction implements Place, WritePosition {
  readonly clock: number;
  readonly feed: FeedId;
  readonly seq: number;
  readonly index: number;
  readKeys: readonly StateKey[] = none;
  readRanges: readonly KeyRange[] = none;
  versions: readonly Version<PendingTransaction>[] = none;
  hasRun = false;
  isDecided = false;
  readonly #givenId: string | undefined;
  /** The transaction; or the bytes of its block, within which it lies from `#start` to `#end`. */
  #form: Transaction | Uint8Array;
  #start = 0;
  #end = 0;

  constructor(transaction: Transaction, { clock, feed, seq, index }: Place & WritePosition) {
    this.#form = transaction;
    this.#givenId = transaction.id;
    this.clock = clock;
    this.feed = feed;
    this.seq = seq;
    this.index = index;
  }

  get kind(): 'transaction' {
    return 'transaction';
  }

  get id(): string {
    return this.#givenId ?? formatWriteId(this);
  }

  get transaction(): Transaction {
    const form = this.#form;
    return form instanceof Uint8Array
      ? decodeTransaction(form.subarray(this.#start, this.#end))
      : form;
  }

  /** Trades time for memory: it is decoded anew at each use. `encoded` is a view into `block`. */
  keepEncoded(block: Uint8Array, encoded: Uint8Array): void {
    this.#form = block;
    this.#start = encoded.byteOffset - block.byteOffset;
    this.#end = this.#start + encoded.length;
    // A value written here lies in a pooled buffer, which it keeps alive whole. The block has it too.
    const [version] = this.versions;
    const put = version?.value && this.transaction.branches[0]?.mutations[0];
    if (version?.value && put && 'value' in put && equalBytes(put.value, version.value))
      Object.assign(version, { value: put.value });
  }
}
