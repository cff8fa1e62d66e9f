// A member has one list of its rejected writes, in the root, whichever shard rejected them.

import { toByteString } from '../../base/bytes.ts';
import { rejected } from '../../consensus/outcome.ts';
import { dismissRejection, readRejections } from '../../database/history.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { parseTransaction } from '../../machine/transaction-json.ts';
import { rejectionIndexKey } from '../../replica/layout.ts';
import { decodeRejection, placeOfParked, rejectionRows } from '../../replica/outcome-rows.ts';
import { TrackedWrite } from '../../replica/receipts.ts';
import type { Replica } from '../../replica/replica.ts';
import type { Host } from './host.ts';

export function keepRejection(
  root: Replica,
  id: string,
  reason: string,
  transaction: Transaction,
): Promise<void> {
  return root.update(async ({ draft, ledger }) => {
    if (await draft.get(rejectionIndexKey(id))) return;
    const rejection = { id, reason, transaction, slot: ledger.decidedSlot };
    for (const [key, value] of rejectionRows(rejection, placeOfParked({ feed: ledger.self, id })))
      draft.set(key, value);
    ledger.local.rejections++;
  });
}

/** For a write whose shard is gone, or out of reach. */
export async function findRejected(root: Host, id: string): Promise<TrackedWrite | undefined> {
  const row = await root.replica.inspect(async ({ draft }) => {
    const key = await draft.get(rejectionIndexKey(id));
    return key && draft.get(toByteString(key));
  });
  return row && new TrackedWrite(id, rejected(decodeRejection(row).reason));
}

/** A write that was only passed on here is its writer's to keep, so those go first. */
export async function gatherRejections(root: Host, hosts: readonly Host[]): Promise<void> {
  if (root.replica.halt) return;
  for (const host of hosts)
    for (const tracked of [...host.passedOn]) {
      if (tracked.outcome?.status === 'rejected') await dismissRejection(host.replica, tracked.id);
      if (tracked.outcome) host.passedOn.delete(tracked);
    }
  for (const host of hosts) {
    if (host === root || !host.isMember || host.replica.halt) continue;
    for await (const { id, reason, transaction } of readRejections(host.replica, undefined)) {
      if ([...host.passedOn].some((tracked) => tracked.id === id)) continue;
      const parsed = parseTransaction({ ...transaction, id: undefined });
      await keepRejection(root.replica, id, reason, { ...parsed, id: transaction.id });
      await dismissRejection(host.replica, id);
    }
  }
}
