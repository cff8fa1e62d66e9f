// A member has one list of its rejected writes, in the root, whichever shard rejected them.

import { storedRejections } from '../../database/history.ts';
import { rejected } from '../../machine/outcome.ts';
import { findRejection } from '../../replica/rejections.ts';
import { TrackedWrite } from '../../replica/tracked-write.ts';
import type { ShardHost } from './host.ts';

/** Finds a write among the root's rejections, which works even if its shard is gone or unreachable. */
export async function findRejected(root: ShardHost, id: string): Promise<TrackedWrite | undefined> {
  const rejection = await root.replica.inspect(({ rows }) => findRejection(rows, id));
  return rejection && new TrackedWrite(id, rejected(rejection.reason));
}

/** The rejection of a forwarded write belongs to its author, so those are dismissed before the rest are moved. */
export async function gatherRejections(
  root: ShardHost,
  hosts: readonly ShardHost[],
): Promise<void> {
  if (root.replica.halt) return;
  for (const host of hosts)
    for (const tracked of [...host.passedOn]) {
      if (tracked.outcome?.status === 'rejected') await host.replica.dismissRejection(tracked.id);
      if (tracked.outcome) host.passedOn.delete(tracked);
    }
  for (const host of hosts) {
    if (host === root || !host.isMember || host.replica.halt) continue;
    for await (const { id, reason, transaction } of storedRejections(host.replica)) {
      if ([...host.passedOn].some((tracked) => tracked.id === id)) continue;
      await root.replica.keepRejection({ id, reason, transaction });
      await host.replica.dismissRejection(id);
    }
  }
}
