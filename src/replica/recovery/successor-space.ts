// When a quorum is gone for good, the data goes on in a new space, which no old member can sync with.

import { pagesOf } from '../../base/range.ts';
import type { Genesis } from '../../consensus/records.ts';
import { StateDigest } from '../../machine/digest.ts';
import { allEscrow } from '../../machine/features/escrow/rows.ts';
import { allState, isDataKey } from '../../machine/keys.ts';
import { compareOrder } from '../../machine/versions.ts';
import {
  allOutcomes,
  allRejectionIndexes,
  allRejections,
  localKey,
  summaryKey,
} from '../layout.ts';
import { Loop } from '../loop.ts';
import { Replica, type ReplicaParts } from '../replica.ts';
import { encodeLocal, encodeSummary } from '../rows.ts';

/**
 * Founds the space in an empty store, with `old`'s committed data. Every transaction pending in `old`
 * is submitted again, in its order and under its id, as the lost voters may have committed it.
 */
export async function foundSuccessor(
  old: Replica,
  parts: ReplicaParts,
  genesis: Genesis,
): Promise<{ replica: Replica; carried: number }> {
  const { view, summary, rejections, pending } = await old.inspect(({ state }) => ({
    view: old.view(),
    summary: state.summary,
    rejections: state.local.rejections,
    pending: [...state.backlog.writesByFeed.keys()]
      .filter((feed) => state.barToWrite(feed) === undefined)
      .flatMap((feed) => [...state.backlog.transactionsOf(feed)]),
  }));
  const loop = await Loop.open(parts);
  const replica = new Replica(loop);
  try {
    await replica.found(genesis);
    // With the first block gone, whoever joins is sent a snapshot, and so gets the data.
    await replica.compact();
    const founded = await loop.inspect(({ ledger }) => ({
      summary: ledger.summary,
      local: ledger.local,
    }));
    await loop.rewrite(async (store) => {
      // Escrow stays behind with the members that held it.
      const state = [
        { ...allState, lt: allEscrow.gte },
        { ...allState, gte: allEscrow.lt },
      ];
      const digest = new StateDigest(genesis.edition);
      for (const range of [...state, allOutcomes, allRejections, allRejectionIndexes]) {
        for await (const page of pagesOf(view.committed, { ...range, reverse: false })) {
          for (const [key, value] of page)
            if (!isDataKey(key)) digest.replace(key, undefined, value);
          await store.write(new Map(page.map(([key, value]) => [key, value])));
        }
      }
      const { keys, bytes, ids, decidedSlot } = summary;
      // Slots count on, so that rejections stay in order.
      const carriedSummary = encodeSummary({
        ...founded.summary,
        digest: summary.digest,
        rowsDigest: digest.summary.rowsDigest,
        keys,
        bytes,
        ids,
        decidedSlot,
      });
      await store.write(
        new Map([
          [summaryKey, carriedSummary],
          [localKey, encodeLocal({ ...founded.local, rejections, logStart: decidedSlot })],
        ]),
      );
      return undefined;
    });
    await replica.carryOver(
      pending.sort(compareOrder).map(({ id, transaction }) => ({ ...transaction, id })),
    );
    return { replica, carried: pending.length };
  } catch (error) {
    await replica.close();
    throw error;
  } finally {
    view.release();
  }
}
