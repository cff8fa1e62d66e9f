import { ProtocolError } from '../base/errors.ts';
import type { Block } from '../protocol/block.ts';
import type { Loan } from '../protocol/loans.ts';
import { type Ballot, type Genesis, isBallot, type Write } from '../protocol/records.ts';
import { PendingTransaction } from '../state/pending.ts';
import { countOperations, decodeTransaction } from '../state/transaction.ts';

export type PendingWrite = PendingTransaction | Exclude<Write, { kind: 'transaction' }>;

/** A block's records, decoded and sorted by what is done with them. */
export interface Contents {
  readonly genesis?: Genesis;
  readonly loan?: Loan;
  readonly writes: readonly PendingWrite[];
  readonly ballots: readonly Ballot[];
}

export function decodeContents(block: Block): Contents {
  const { clock, feed, seq } = block;
  const records = block.decodeRecords();
  const [first] = records;
  if (first?.kind === 'loan' && records.length === 1)
    return { loan: first, writes: [], ballots: [] };
  if (first?.kind === 'genesis' && records.length === 1)
    return { genesis: first, writes: [], ballots: [] };

  const writes: PendingWrite[] = [];
  const ballots: Ballot[] = [];
  for (const record of records) {
    if (record.kind === 'genesis' || record.kind === 'loan')
      throw new ProtocolError(`Malformed block: its ${record.kind} record is not alone.`);
    if (isBallot(record)) ballots.push(record);
    else if (record.kind !== 'transaction') writes.push(record);
    else
      writes.push(
        new PendingTransaction(decodeTransaction(record.bytes), {
          clock,
          feed,
          seq,
          index: writes.length,
        }),
      );
  }
  return { writes, ballots };
}

export function keepEncoded(block: Block, writes: readonly PendingWrite[]): void {
  const records = block.decodeRecords().filter((record) => !isBallot(record));
  for (const [index, write] of writes.entries()) {
    const record = records[index];
    if (write.kind === 'transaction' && record?.kind === 'transaction')
      write.keepEncoded(block.bytes, record.bytes);
  }
}

/** What a write counts as against the limits. Even an empty one takes memory. */
export function operationsIn(
  write: Pick<PendingTransaction, 'kind' | 'transaction'> | PendingWrite,
): number {
  return write.kind === 'transaction' ? Math.max(1, countOperations(write.transaction)) : 1;
}
