// A repair keeps the content of every write of this replica that did not commit.

import { equalBytes, fromByteString, toByteString } from '../../base/bytes.ts';
import type { RowSource } from '../../base/range.ts';
import type { Reason } from '../../base/reason.ts';
import { textReason } from '../../base/reason.ts';
import { Block } from '../../consensus/block.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { formatWriteId } from '../../consensus/ids.ts';
import type { PendingTransaction } from '../../machine/pending.ts';
import type { Store } from '../../storage/store.ts';
import { decodeContents } from '../contents.ts';
import {
  allRejections,
  blockKey,
  feedKey,
  fromDisk,
  outcomesKey,
  readRow,
  rejectionIndexKey,
  seqOfKey,
} from '../layout.ts';
import type { Ledger } from '../ledger.ts';
import { decodeOutcomes, decodeRejection, rejectionRows } from '../outcome-rows.ts';
import { decodeFeed } from '../rows.ts';
import { readable, readableRows, type Salvage } from './salvage.ts';

type Rows = Map<string, Uint8Array | null>;

/** Copies the old rejections, and adds the writes that can neither be placed nor safely repeated. */
export async function keepRejections(
  old: RowSource,
  { doubtful }: Salvage,
  { decidedSlot }: Ledger,
  store: Store,
): Promise<void> {
  const reason = textReason(
    'a repair could not place it in the history. Another member may still deliver it, or carry it over: look before you submit it again',
  );
  const batch: Rows = new Map();
  for (const [key, value] of await readableRows(old, allRejections))
    batch.set(key, value).set(rejectionIndexKey(decodeRejection(value).id), fromByteString(key));
  for (const write of doubtful) reject(write, decidedSlot, reason, batch);
  await store.write(batch);
}

/** Adds the writes that were pending in the old store, and that the peer knows to be rejected. */
export async function keepUnheardRejections(
  old: RowSource,
  feed: FeedId,
  { shared }: Salvage,
  store: Store,
): Promise<void> {
  const applied = (await readable(() => readRow(old, feedKey(feed), decodeFeed)))?.applied ?? 0;
  const batch: Rows = new Map();
  for (let seq = applied + 1; seq <= (shared.get(feed) ?? 0); seq++) {
    const decided = await readRow(store, outcomesKey({ feed, seq }), decodeOutcomes);
    if (!decided?.outcomes.some(({ status }) => status === 'rejected')) continue;
    const key = blockKey({ feed, seq });
    const bytes = (await store.get(key)) ?? (await readable(() => old.get(key)));
    const writes = bytes ? fromDisk(() => decodeContents(new Block(bytes))).writes : [];
    for (const [index, write] of writes.entries()) {
      const outcome = decided.outcomes[index];
      if (write.kind !== 'transaction' || outcome?.status !== 'rejected') continue;
      if (!(await store.get(rejectionIndexKey(write.id))))
        reject(write, decided.slot, outcome.reason, batch);
    }
  }
  await store.write(batch);
}

/**
 * After a divergence, brings the rejections into line with the state that was kept. Gives the ids
 * of the writes of this feed that have ended otherwise there.
 */
export async function reviseRejections(
  old: RowSource,
  feed: FeedId,
  store: Store,
): Promise<string[]> {
  const ids: string[] = [];
  const batch: Rows = new Map();
  const range = { gte: outcomesKey({ feed, seq: 0 }), lt: outcomesKey({ feed, seq: 2 ** 48 - 1 }) };
  for (const [key, row] of await readableRows(old, range)) {
    const kept = await store.get(key);
    if (kept === undefined || equalBytes(kept, row)) continue;
    const [before, after] = [decodeOutcomes(row), decodeOutcomes(kept)];
    // Otherwise it is a fork, whose writes are submitted again.
    if (before.hashPrefix !== after.hashPrefix) continue;
    const position = { feed, seq: seqOfKey(key) };
    const bytes =
      (await store.get(blockKey(position))) ?? (await readable(() => old.get(blockKey(position))));
    const writes = bytes ? fromDisk(() => decodeContents(new Block(bytes))).writes : [];
    for (const [index, outcome] of after.outcomes.entries()) {
      const [was, write] = [before.outcomes[index], writes[index]];
      if (was === undefined || was.status === outcome.status) continue;
      const id = write?.kind === 'transaction' ? write.id : formatWriteId({ ...position, index });
      ids.push(id);
      const listed = await store.get(rejectionIndexKey(id));
      if (outcome.status === 'committed' && listed)
        batch.set(toByteString(listed), null).set(rejectionIndexKey(id), null);
      else if (outcome.status === 'rejected' && !listed && write?.kind === 'transaction')
        reject(write, after.slot, outcome.reason, batch);
    }
  }
  await store.write(batch);
  return ids;
}

function reject(write: PendingTransaction, slot: number, reason: Reason, batch: Rows): void {
  const { id, transaction } = write;
  if (batch.has(rejectionIndexKey(id))) return;
  for (const [key, value] of rejectionRows({ id, slot, reason, transaction }, write))
    batch.set(key, value);
}
