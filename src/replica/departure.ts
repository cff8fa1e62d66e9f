// The end of a replica that has been removed, or has left.

import { present } from '../base/assert.ts';
import { pagesOf } from '../base/range.ts';
import type { Reason } from '../base/reason.ts';
import type { FeedId } from '../consensus/ids.ts';
import { rejected } from '../machine/outcome.ts';
import { encodeRetry } from '../machine/retries.ts';
import type { Author } from './author.ts';
import type { Committer } from './commit.ts';
import { idOfWrite } from './decided.ts';
import type { Draft } from './draft.ts';
import { lastWordKey, outcomesKey, seqOfKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { decodeOutcomes } from './outcome-rows.ts';
import type { ReadContext } from './port.ts';
import { removal } from './rows.ts';

export const maxFarewellBlocks = 2_000;
const maxFarewellBytes = 512 << 10;

/** All that a removed member is told: why, and how its last writes ended. */
export interface Farewell {
  readonly reason: Reason;
  /** Its writes after this block come after its removal, and so are rejected. */
  readonly applied: number;
  readonly outcomes: readonly { readonly seq: number; readonly row: Uint8Array }[];
}

export async function farewellTo(feed: FeedId, { state, rows }: ReadContext): Promise<Farewell> {
  const { reason } = present(state.membership.departureOf(feed), 'the member has been removed');
  const { applied } = state.feeds.get(feed);
  const scan = {
    gte: outcomesKey({ feed, seq: 0 }),
    lt: outcomesKey({ feed, seq: applied + 1 }),
    reverse: true,
  };
  const outcomes: Farewell['outcomes'][number][] = [];
  let bytes = 0;
  for await (const page of pagesOf(rows, scan, maxFarewellBlocks)) {
    for (const [key, row] of page) {
      bytes += row.length;
      if (bytes <= maxFarewellBytes) outcomes.push({ seq: seqOfKey(key), row });
    }
  }
  return { reason, applied, outcomes };
}

/** Stops this replica for good, and settles its pending writes, whose content stays in its rejections. */
export async function depart(
  {
    ledger,
    draft,
    committer,
    author,
  }: { ledger: Ledger; draft: Draft; committer: Committer; author: Author },
  { reason, applied, outcomes }: Farewell,
): Promise<void> {
  if (ledger.halt !== undefined) return;
  const known = new Map(outcomes.map(({ seq, row }) => [seq, decodeOutcomes(row).outcomes]));

  author.closeBlock();
  ledger.local.halt = removal(reason);
  ledger.saveLocal(draft);
  // The blocks stay pending: this replica may still have to hand them, or a snapshot, to the others.
  for (const block of ledger.backlog.blocksOf(ledger.self)) {
    // A write that ran too long ago for the farewell to mention keeps its tentative receipt.
    const ends =
      block.seq > applied ? block.writes.map(() => rejected(reason)) : (known.get(block.seq) ?? []);
    for (const [index, outcome] of ends.entries())
      draft.set(lastWordKey(idOfWrite(block, index)), encodeRetry(outcome));
    if (ends.length > 0) await committer.report({ block, outcomes: ends, changes: [] });
  }
  for (const pending of ledger.backlog.transactionsOf(ledger.self))
    ledger.tentative.invalidate(pending);
}
