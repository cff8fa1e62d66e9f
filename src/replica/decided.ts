import { formatWriteId } from '../consensus/ids.ts';
import { blindChangesOf } from '../machine/execute.ts';
import type { Changes, Settled } from '../machine/feature.ts';
import { deferred, type Outcome } from '../machine/outcome.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { PendingBlock } from './backlog.ts';

/** A block whose writes have just become final. The lists go by the index of the write. */
export interface RanBlock {
  readonly block: PendingBlock;
  readonly outcomes: readonly Outcome[];
  /** Only if somebody may be watching, and not for blind writes, whose changes can be read off them. */
  readonly changes: readonly (Changes | undefined)[];
  /** The other writes that each one has given their outcomes, as the end of a range lock does. */
  readonly settled?: readonly (readonly Settled[] | undefined)[];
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

export function decidedIn({ block, outcomes, changes, settled }: RanBlock): Decided[] {
  return outcomes.flatMap((outcome, index): Decided | Decided[] => {
    const write = block.writes[index];
    const id = idOfWrite(block, index);
    if (write?.kind !== 'transaction' || outcome === deferred) return { id, outcome };
    if (outcome.status === 'rejected') return { id, outcome, transaction: write.transaction };
    return (
      settled?.[index]?.map((one) => ({ ...one, transaction: one.parked?.transaction })) ?? {
        id,
        outcome,
        changes: changes[index] ?? blindChangesOf(write.transaction),
      }
    );
  });
}
