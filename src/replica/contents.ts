import { ProtocolError } from '../base/errors.ts';
import type { Block } from '../consensus/block.ts';
import type { Loan } from '../consensus/loans.ts';
import { type Ballot, type Genesis, isBallot } from '../consensus/records.ts';
import type { Software } from '../consensus/software.ts';
import { newerEditionError } from '../consensus/software.ts';
import { outlineOf } from '../machine/outline.ts';
import type { PendingWrite } from '../machine/pending.ts';
import { PendingTransaction } from '../machine/pending.ts';
import { decodeTransaction } from '../machine/transaction-codec.ts';

/** A block's records, decoded and sorted by what is done with them. */
export interface Contents {
  readonly genesis?: Genesis;
  readonly loan?: Loan;
  readonly writes: readonly PendingWrite[];
  readonly ballots: readonly Ballot[];
}

export function decodeContents(block: Block): Contents {
  const { clock, feed, seq, bytes } = block;
  const writes: PendingWrite[] = [];
  const ballots: Ballot[] = [];
  const loners: (Genesis | (Loan & { kind: 'loan' }))[] = [];
  block.visitRecords({
    transaction(start, end) {
      const outline = outlineOf(decodeTransaction(bytes, start, end));
      const place = { clock, feed, seq, index: writes.length };
      writes.push(new PendingTransaction(outline, place, bytes, start, end));
    },
    other(record) {
      if (record.kind === 'genesis' || record.kind === 'loan') loners.push(record);
      else if (isBallot(record)) ballots.push(record);
      else writes.push(record);
    },
  });
  const [loner] = loners;
  if (loner === undefined) return { writes, ballots };
  if (loners.length + writes.length + ballots.length > 1)
    throw new ProtocolError(`Malformed block: its ${loner.kind} record is not alone.`);
  return { writes, ballots, ...(loner.kind === 'loan' ? { loan: loner } : { genesis: loner }) };
}

/** Throws if the block founds or raises the space to an edition that the software lacks. */
export function checkEdition({ genesis, writes }: Contents, software: Software): void {
  for (const record of genesis ? [genesis] : writes)
    if (
      (record.kind === 'genesis' || record.kind === 'edition') &&
      record.edition > software.edition
    )
      throw newerEditionError(record.edition, software);
}

/** Has the writes of a block that was made here read from it, so that they are in memory only once. */
export function moveInto(block: Block, writes: readonly PendingWrite[]): void {
  let index = 0;
  block.visitRecords({
    transaction: (start, end) =>
      (writes[index++] as PendingTransaction).moveTo(block.bytes, start, end),
    other: () => index++,
  });
}

export function operationsIn(write: PendingWrite): number {
  return write.kind === 'transaction' ? write.operations : 1;
}
