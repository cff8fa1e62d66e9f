import type { RowSource } from '../base/range.ts';
import { throwIfAborted } from '../base/waiting.ts';
import type { Block } from '../consensus/block.ts';
import { feedIdOf, formatWriteId } from '../consensus/ids.ts';
import { parseInteger } from '../machine/fields.ts';
import type { Outcome } from '../machine/outcome.ts';
import { describeReason, fieldsOfReason, showOutcome } from '../machine/reasons.ts';
import { formatTransaction } from '../machine/transaction-json.ts';
import { readBlocks } from '../replica/blocks.ts';
import { decodeContents } from '../replica/contents.ts';
import {
  allFeeds,
  allRejections,
  allRows,
  allSlots,
  fromDisk,
  localKey,
  outcomesKey,
  readRow,
  rowsIn,
  slotKey,
} from '../replica/layout.ts';
import type { StoredRejection } from '../replica/outcome-rows.ts';
import { decodeOutcomes, decodeRejection } from '../replica/outcome-rows.ts';
import type { Replica } from '../replica/replica.ts';
import { decodeFeed, decodeLocal, decodeSlot } from '../replica/rows.ts';
import { parseLimit, parseOptions } from './options.ts';
import type { Abortable, LogEntry, LogOptions, Rejection } from './types.ts';

/** Row keys hold six bytes of a slot's number. */
const maxSlot = 2 ** 48 - 2;

export async function* readLog(
  replica: Replica,
  options: LogOptions | undefined,
): AsyncGenerator<LogEntry, void> {
  replica.throwIfWitness();
  const given = parseOptions(options, 'log', ['since', 'limit', 'signal']);
  const since = parseInteger(given.since ?? 0, 'since', 0, maxSlot);
  let wanted = parseLimit(given.limit);
  for await (const entry of fromSnapshot(
    replica,
    (rows) => entriesIn(since, rows, replica),
    given.signal,
  )) {
    if (wanted-- === 0) return;
    yield entry;
  }
}

async function* entriesIn(
  since: number,
  rows: RowSource,
  replica: Replica,
): AsyncGenerator<LogEntry, void> {
  const start = Math.max(since, (await readRow(rows, localKey, decodeLocal))?.logStart ?? 0);
  const dropped = new Map(
    (await allRows(rows, allFeeds, decodeFeed)).map((state) => [state.feed, state.dropped]),
  );
  for await (const { spans } of rowsIn(
    rows,
    { ...allSlots, gte: slotKey(start + 1) },
    decodeSlot,
  )) {
    // A span may start with blocks of ballots that were spent, and dropped, before its slot.
    const kept = spans.map((span) => ({
      ...span,
      after: Math.max(span.after, dropped.get(span.feed) ?? 0),
    }));
    for await (const block of readBlocks(rows, kept)) {
      // A block of ballots has no outcomes, nor has one that is yet to run.
      const stored = await rows.get(outcomesKey(block));
      if (stored !== undefined) yield* entriesOf(block, decodeOutcomes(stored), replica);
    }
  }
}

function* entriesOf(
  block: Block,
  { slot, outcomes }: { slot: number; outcomes: readonly Outcome[] },
  replica: Replica,
): Generator<LogEntry> {
  const { feed, seq } = block;
  const writer = replica.nameOf(feed);
  for (const [index, write] of fromDisk(() => decodeContents(block)).writes.entries()) {
    const id = write.kind === 'transaction' ? write.id : formatWriteId({ feed, seq, index });
    const common = { slot, id, writer, ...showOutcome(outcomes[index] as Outcome) };
    if (write.kind === 'transaction') {
      yield { ...common, kind: write.kind, transaction: formatTransaction(write.transaction) };
    } else if (write.kind === 'admit') {
      yield {
        ...common,
        kind: write.kind,
        member: replica.nameOf(feedIdOf(write.publicKey)),
        weight: write.weight,
      };
    } else if (write.kind === 'ready') {
      yield { ...common, kind: write.kind, member: writer };
    } else if (write.kind === 'dynamic') {
      yield { ...common, ...write };
    } else if (write.kind === 'quorum') {
      yield { ...common, kind: write.kind, quorum: write.choice.spec };
    } else if (write.kind === 'edition') {
      const leftBehind = write.leftBehind.map((member) => replica.nameOf(member));
      yield { ...common, kind: write.kind, edition: write.edition, leftBehind };
    } else if (write.kind !== 'barrier') {
      yield { ...common, ...write, member: replica.nameOf(write.member) };
    }
  }
}

export async function* readRejections(
  replica: Replica,
  options: Abortable | undefined,
): AsyncGenerator<Rejection, void> {
  const { signal } = parseOptions(options, 'rejections', ['signal']);
  for await (const { id, slot, reason, transaction } of storedRejections(replica, signal))
    yield {
      id,
      slot,
      reason: describeReason(reason),
      ...fieldsOfReason(reason),
      transaction: formatTransaction(transaction),
    };
}

export function storedRejections(
  replica: Replica,
  signal?: AbortSignal,
): AsyncGenerator<StoredRejection, void> {
  return fromSnapshot(replica, (rows) => rowsIn(rows, allRejections, decodeRejection), signal);
}

async function* fromSnapshot<T>(
  replica: Replica,
  read: (rows: RowSource) => AsyncIterable<T>,
  signal: AbortSignal | undefined,
): AsyncGenerator<T, void> {
  await replica.recovering;
  const view = replica.view();
  try {
    for await (const item of read(view.committed)) {
      throwIfAborted(signal, 'reading the history');
      yield item;
    }
  } catch (error) {
    replica.throwIfClosed();
    throw error;
  } finally {
    view.release();
  }
}
