// The row that says how the first transaction with an id ended.
import { Reader, Writer } from '../base/codec.ts';
import { type Outcome, readOutcome, writeOutcome } from '../consensus/outcome.ts';
import { maxBoundBytes, type StateKey } from './keys.ts';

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
