// What two replicas can tell of each other's health from a hello.

import type { CancelTimer } from '../base/environment.ts';
import type { QuorateError } from '../base/errors.ts';
import { DamagedError, DivergedError, ForkError } from '../base/errors.ts';
import { listed } from '../base/words.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Software } from '../consensus/software.ts';
import { forkError, splitDecisionError } from '../replica/inbox.ts';
import { readRow, slotKey } from '../replica/layout.ts';
import type { Replica } from '../replica/replica.ts';
import { decodeSlot } from '../replica/rows.ts';
import type { Mark } from '../replica/view.ts';
import type { AnnouncedHead } from './frames.ts';
import { noteAgreement } from './sightings.ts';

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
export async function compareMarks(
  replica: Replica,
  peer: FeedId,
  theirs: Mark,
  software?: Software,
): Promise<void> {
  const view = replica.view();
  const lookUp =
    view.mark?.slot === theirs.slot
      ? Promise.resolve(view.mark)
      : readRow(view.committed, slotKey(theirs.slot), decodeSlot);
  const ours = await lookUp.finally(() => view.release());
  // Slot 0 is also where a joiner stands before it holds anything.
  if (ours === undefined || theirs.slot === 0) return;
  const both = `${replica.nameOf(replica.self)} and ${replica.nameOf(peer)}`;
  if (ours.cut !== theirs.cut) throw splitDecisionError(both, theirs.slot);
  if (!ours.digest || !theirs.digest) return;
  if (ours.digest === theirs.digest) return noteAgreement(replica, peer, theirs.slot);
  if (replica.edition > 1) throw await divergence(replica, peer, theirs.slot, software);
  throw new DamagedError(
    `${both} hold different data after slot ${theirs.slot}, so one of them is damaged. Run \`quorate verify\` on both, and \`quorate repair ADDRESS\` on the one that fails.`,
  );
}

async function divergence(
  replica: Replica,
  peer: FeedId,
  slot: number,
  told: Software | undefined,
): Promise<DivergedError> {
  const theirs = told ?? (await replica.inspect((step) => step.softwareOf(peer)));
  const members = [
    { name: replica.nameOf(replica.self), version: replica.software.version },
    { name: replica.nameOf(peer), version: theirs?.version },
  ];
  const both = members.map(
    ({ name, version = 'of an unknown version' }) => `${name} (Quorate ${version})`,
  );
  const message = `${listed(both)} have diverged: they ran the same writes, and their states differ after slot ${slot}. They will not sync with each other until that is mended, and no write is lost. Run \`quorate verify\` on both, in case one is damaged. Choose the state to keep, which is usually that of most members. On each replica that has the other, install the version that those run, then run \`quorate repair ADDRESS\` with the address of one of them.`;
  return Object.assign(new DivergedError(message), { slot, members });
}

/** Whether an error says that two replicas disagree, which `status` goes on showing. */
export function isAlarming(error: unknown): error is QuorateError {
  return (
    error instanceof ForkError || error instanceof DivergedError || error instanceof DamagedError
  );
}

/** A busy connection compares digests again after this many slots. */
const compareEverySlots = 256;
/** From edition 2 it also does so this long after a slot, so that the last one is always compared. */
const compareAfterMs = 1_000;

/** Tells one peer where this replica stands, for it to compare. */
export class MarkSender {
  readonly #replica: Replica;
  readonly #send: (mark: Mark) => void;
  #toldSlot = 0;
  #cancelTimer: CancelTimer | undefined;

  constructor(replica: Replica, send: (mark: Mark) => void) {
    this.#replica = replica;
    this.#send = send;
  }

  forHello(): Mark | undefined {
    const { mark } = this.#replica;
    this.#toldSlot = mark?.slot ?? 0;
    return mark;
  }

  /** Call when the replica may have moved on. */
  update(): void {
    const { mark, edition, environment } = this.#replica;
    if (mark === undefined || mark.slot <= this.#toldSlot) return;
    if (mark.slot >= this.#toldSlot + compareEverySlots) this.#tell();
    else if (edition > 1)
      this.#cancelTimer ??= environment.after(compareAfterMs, () => this.#tell(), 'background');
  }

  hurry(): void {
    if (this.#cancelTimer) this.#tell();
  }

  close(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #tell(): void {
    this.close();
    const { mark } = this.#replica;
    if (mark === undefined) return;
    this.#toldSlot = mark.slot;
    this.#send(mark);
  }
}
