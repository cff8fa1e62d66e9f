// What a contact has shown of a peer, kept because it overrides older letters and announcements.

import { Writer } from '../base/codec.ts';
import type { RowSource } from '../base/range.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Software } from '../consensus/software.ts';
import { encodeKnown } from '../replica/announcements.ts';
import { agreementKey, decodeRow, readRow, sightingKey } from '../replica/layout.ts';
import type { Replica } from '../replica/replica.ts';
import type { AnnouncedHead } from './frames.ts';

/** Call when the peer's digest at a slot is this replica's. */
export function noteAgreement(
  replica: Replica,
  peer: FeedId,
  slot: number,
): Promise<void> | undefined {
  if (replica.edition === 1 || !replica.hasAlarmAbout(peer)) return undefined;
  return replica.update(async (step) => {
    if (slot > (await agreedSlot(step.rows, peer)))
      step.setRow(agreementKey(peer), new Writer().uint(slot).finish());
  });
}

/** A difference up to this slot has been mended, though a letter from before may still show it. */
export async function agreedSlot(rows: RowSource, peer: FeedId): Promise<number> {
  const row = await rows.get(agreementKey(peer));
  return row ? decodeRow(row, 'row of an agreement', (reader) => reader.uint()) : 0;
}

/** Remembers a peer that runs older software than it has announced, until it calls with newer or signs again. */
export async function noteSoftware(
  replica: Replica,
  peer: FeedId,
  heads: readonly AnnouncedHead[],
  software: Software,
): Promise<void> {
  const key = sightingKey(peer);
  if (software.edition >= replica.software.edition) {
    const view = replica.view();
    const row = await readRow(view.committed, key, () => true).finally(() => view.release());
    if (row) await replica.update((step) => step.setRow(key, null));
    return;
  }
  const seq = heads.find(({ feed }) => feed === peer)?.seq ?? 0;
  await replica.update(async (step) => {
    const announced = await step.softwareOf(peer);
    if (seq > step.state.feeds.get(peer).seq || announced?.edition !== software.edition)
      step.setRow(key, encodeKnown({ seq, software }));
  });
}
