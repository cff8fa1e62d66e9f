// The row that says how the first transaction with an id ended.

import { Reader, Writer } from '../base/codec.ts';
import type { KeyRange } from '../base/range.ts';
import { maxBoundBytes, type StateKey } from './keys.ts';
import { type Outcome, readOutcome, writeOutcome } from './outcome.ts';

export interface Retry {
  readonly outcome: Outcome;
  /** The transaction's least key, which the id follows to another space. */
  readonly anchor: StateKey;
}

export function encodeRetry(outcome: Outcome, anchor: StateKey = ''): Uint8Array {
  return writeOutcome(new Writer(32), outcome).byteString(anchor).finish();
}

export function decodeRetry(bytes: Uint8Array): Retry {
  const reader = new Reader(bytes, 'outcome');
  return reader.end({
    outcome: readOutcome(reader),
    anchor: reader.byteString(maxBoundBytes + 1),
  });
}

/** The least key of a footprint. A transaction's id is remembered wherever that key lives. */
export function anchorOf(ranges: readonly KeyRange[]): StateKey {
  return ranges.reduce((least, { gte }) => (least === '' || gte < least ? gte : least), '');
}
