// What two replicas can tell of each other's health from a hello.
import { DamagedError } from '../base/errors.ts';
import type { FeedId } from '../consensus/ids.ts';
import { divergenceError, forkError } from '../replica/inbox.ts';
import { readRow, slotKey } from '../replica/layout.ts';
import type { Replica } from '../replica/replica.ts';
import { decodeSlot } from '../replica/rows.ts';
import type { Mark } from '../replica/view.ts';
import type { AnnouncedHead } from './frames.ts';

export async function compareHeads(
  replica: Replica,
  heads: readonly AnnouncedHead[],
): Promise<void> {
  const { log, self } = replica;
  for (const head of heads) {
    // Its own block may be on its disk and not yet known to be: a copy of the disk can spread it first.
    if (head.feed === self && !log.holds(head)) await replica.update(() => {});
    const hash = log.holds(head) ? await log.hashAt(head) : undefined;
    const isForked = log.holds(head)
      ? hash !== undefined && !hash.startsWith(head.hashPrefix)
      : head.feed === self;
    if (isForked) throw forkError(head.feed, replica.nameOf(head.feed), head.seq);
  }
}

/** Checks the peer's slot against this replica's at the same number, if it has got that far. */
export async function compareMarks(replica: Replica, peer: FeedId, theirs: Mark): Promise<void> {
  const view = replica.view();
  const lookUp =
    view.mark?.slot === theirs.slot
      ? Promise.resolve(view.mark)
      : readRow(view.committed, slotKey(theirs.slot), decodeSlot);
  const ours = await lookUp.finally(() => view.release());
  // Slot 0 is also where a joiner stands before it holds anything.
  if (ours === undefined || theirs.slot === 0) return;
  const both = `${replica.nameOf(replica.self)} and ${replica.nameOf(peer)}`;
  if (ours.cut !== theirs.cut) throw divergenceError(both, theirs.slot);
  if (ours.digest && theirs.digest && ours.digest !== theirs.digest) {
    throw new DamagedError(
      `${both} hold different data after slot ${theirs.slot}, so one of them is damaged. Run \`quorate verify\` on both, and \`quorate repair ADDRESS\` on the one that fails.`,
    );
  }
}
