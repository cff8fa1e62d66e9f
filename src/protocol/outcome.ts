import type { Reader, Writer } from '../base/codec.ts';
import { limits } from '../base/limits.ts';

/** How a write ended. It is the same on every replica, and never changes. */
export type Outcome =
  /** `alternative` is 1 if the first `else` applied, 2 for the next, and absent otherwise. */
  | { readonly status: 'committed'; readonly alternative?: number }
  | { readonly status: 'rejected'; readonly reason: string };

export const committed: Outcome = Object.freeze({ status: 'committed' });

export function committedBy(branch: number): Outcome {
  return branch === 0 ? committed : { status: 'committed', alternative: branch };
}

export function rejected(reason: string): Outcome {
  return { status: 'rejected', reason };
}

export function writeOutcome(writer: Writer, outcome: Outcome): Writer {
  writer.flag(outcome.status === 'rejected');
  return outcome.status === 'rejected'
    ? writer.text(outcome.reason)
    : writer.uint(outcome.alternative ?? 0);
}

export function readOutcome(reader: Reader): Outcome {
  return reader.flag()
    ? rejected(reader.text(limits.maxValueBytes))
    : committedBy(reader.uint(limits.maxBranches));
}
