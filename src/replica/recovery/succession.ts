// A replica that is restored, copied or rebuilt carries on under a new key, which the old one vouches for.
import type { Signer } from '../../base/crypto.ts';
import { type FeedId, feedIdOf, type SpaceId } from '../../consensus/ids.ts';
import { signVoucher } from '../../consensus/roster.ts';
import type { Store } from '../../storage/store.ts';
import { allFeeds, allInvitations, allRows, feedKey, localKey, readRow } from '../layout.ts';
import { decodeFeed, decodeLocal, encodeFeed, encodeLocal, type Local } from '../rows.ts';
import { clear, stageOn } from '../snapshot/staging.ts';

/** What a new key needs to admit itself. */
export interface Succession {
  readonly name: string;
  readonly predecessor: FeedId;
  readonly voucher: Uint8Array;
}

export function makeSuccession(
  space: SpaceId,
  predecessor: Signer,
  successor: Signer,
  name: string,
): Succession {
  return {
    name,
    predecessor: feedIdOf(predecessor.publicKey),
    voucher: signVoucher(space, successor.publicKey, predecessor),
  };
}

/** Makes the predecessor's store the successor's, unless that has been done. */
export async function takeOverStore(
  store: Store,
  self: FeedId,
  { predecessor }: Succession,
): Promise<void> {
  const local = await readRow(store, localKey, decodeLocal);
  if (local?.self !== predecessor) return;
  // The original may still be alive, and an invitation must be redeemable in one place only.
  await clear(stageOn(store), allInvitations);
  const halt = local.halt?.code === 'REMOVED' ? local.halt : undefined;
  await assignStore(store, {
    ...local,
    self,
    formerSelves: [...local.formerSelves, predecessor],
    halt,
  });
}

/** Gives a store to an identity whose next block must name everything that it follows. */
export async function assignStore(store: Store, local: Local): Promise<void> {
  const feeds = await allRows(store, allFeeds, decodeFeed);
  const batch = new Map(
    feeds.map((state) => [feedKey(state.feed), encodeFeed({ ...state, followed: 0 })]),
  );
  await store.write(batch.set(localKey, encodeLocal(local)));
}
