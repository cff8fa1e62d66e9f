import type { Reader, Writer } from '../base/codec.ts';
import { readJson } from '../base/json.ts';
import { limits } from '../base/limits.ts';
import type { Reason } from '../base/reason.ts';
import { decodeReason, encodeReason } from '../base/reason.ts';

/** How a write ended. It is the same on every replica, and never changes. */
export type Outcome =
  /** `alternative` is 1 if the first `else` applied, 2 for the next, and absent otherwise. */
  | {
      readonly status: 'committed';
      readonly alternative?: number;
      /** What a procedure returned, as JSON; or the fence of a new lease. */
      readonly result?: unknown;
      /** Only in the log: its id had been used, so it changed nothing. */
      readonly repeat?: true;
      /** Only in the log: its keys were held, or had moved, so it got its outcome later. */
      readonly deferred?: true;
    }
  | { readonly status: 'rejected'; readonly reason: Reason };

export const committed: Outcome = Object.freeze({ status: 'committed' });

export const deferred: Outcome = Object.freeze({ status: 'committed', deferred: true });

export function committedBy(branch: number, resultJson?: string): Outcome {
  const outcome: Outcome = branch === 0 ? committed : { status: 'committed', alternative: branch };
  return resultJson === undefined
    ? outcome
    : { ...outcome, status: 'committed', result: readJson(resultJson) };
}

export function repeated(first: Outcome): Outcome {
  return first.status === 'committed' && first !== deferred ? { ...first, repeat: true } : first;
}

export function rejected(reason: Reason): Outcome {
  return { status: 'rejected', reason };
}

/** Room for the reasons of all branches, each with its keys. A lock step's result is a reason too. */
export const maxReasonBytes: number = limits.maxTransactionBytes;

export const readReason = (reader: Reader): Reason => decodeReason(reader.text(maxReasonBytes));

// The bits of the number that an outcome starts with.
const [isRejected, hasResult, isRepeat, isDeferred] = [1, 2, 4, 8];

export function writeOutcome(writer: Writer, outcome: Outcome): Writer {
  if (outcome.status === 'rejected')
    return writer.uint(isRejected).text(encodeReason(outcome.reason));
  if (outcome.deferred) return writer.uint(isDeferred);
  const { alternative = 0, result, repeat } = outcome;
  writer.uint((result === undefined ? 0 : hasResult) | (repeat ? isRepeat : 0)).uint(alternative);
  return result === undefined ? writer : writer.text(JSON.stringify(result));
}

export function readOutcome(reader: Reader): Outcome {
  const bits = reader.uint(isDeferred);
  if (bits === isDeferred) return deferred;
  if (bits & isRejected) return rejected(readReason(reader));
  const branch = reader.uint(limits.maxBranches);
  const result = bits & hasResult ? reader.text(maxReasonBytes) : undefined;
  try {
    const outcome = committedBy(branch, result);
    return bits & isRepeat ? repeated(outcome) : outcome;
  } catch {
    return reader.fail('a result is not JSON');
  }
}
