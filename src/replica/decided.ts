import { formatWriteId } from '../protocol/ids.ts';
import type { Outcome } from '../protocol/outcome.ts';
import type { Changes } from '../state/execute.ts';
import type { Transaction } from '../state/transaction.ts';
import type { PendingBlock } from './backlog.ts';

/** A block whose writes have just become final. The lists go by the index of the write. */
export interface RanBlock {
  readonly block: PendingBlock;
  readonly outcomes: readonly Outcome[];
  /** Empty unless somebody may be watching. */
  readonly changes: readonly (Changes | undefined)[];
}

/** A write that has just become final. */
export interface Decided {
  readonly id: string;
  readonly outcome: Outcome;
  /** Given if it was rejected. */
  readonly transaction?: Transaction;
  readonly changes?: Changes;
}

export function idOfWrite({ feed, seq, writes }: PendingBlock, index: number): string {
  const write = writes[index];
  return write?.kind === 'transaction' ? write.id : formatWriteId({ feed, seq, index });
}

export function decidedIn({ block, outcomes, changes }: RanBlock): Decided[] {
  return outcomes.map((outcome, index) => {
    const write = block.writes[index];
    const isRejected = outcome.status === 'rejected' && write?.kind === 'transaction';
    return {
      id: idOfWrite(block, index),
      outcome,
      transaction: isRejected ? write.transaction : undefined,
      changes: changes[index],
    };
  });
}
