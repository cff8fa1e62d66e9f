// Raising the edition of a space.

import type { FeedId, WritePosition } from '../consensus/ids.ts';
import { formatWriteId } from '../consensus/ids.ts';
import type { MembershipReason } from '../consensus/membership-reasons.ts';
import { isQuorumOf } from '../consensus/policy.ts';
import type { EditionChange } from '../consensus/records.ts';
import type { Software } from '../consensus/software.ts';
import { rejection } from '../machine/reasons.ts';
import { expectedMembership, memberNamed } from './administration.ts';
import type { ReadContext } from './port.ts';
import type { Task } from './task-queue.ts';
import type { TrackedWrite } from './tracked-write.ts';

/** How far the members are from an edition, by default the newest that this replica supports. */
export interface Readiness {
  readonly edition: number;
  /** The members, those that are being admitted included, with what each has announced. */
  readonly members: readonly { readonly feed: FeedId; readonly software: Software | undefined }[];
  /** Those of them that have not announced the edition. */
  readonly lagging: readonly FeedId[];
  /** The change that raises it, if one is waiting to become final. */
  readonly pending: WritePosition | undefined;
}

export async function readinessOf(
  step: ReadContext,
  edition: number = step.state.software.edition,
): Promise<Readiness> {
  const { state } = step;
  const members: Readiness['members'][number][] = [];
  for (const { feed } of expectedMembership(state).members)
    members.push({ feed, software: await step.softwareOf(feed) });
  const lagging = members.flatMap(({ feed, software }) =>
    (software?.edition ?? 0) < edition ? feed : [],
  );
  // One that is bound to be rejected is no reason to wait.
  const isUnderWay =
    state.membership.edition < edition && expectedMembership(state).edition >= edition;
  const pending = [...state.backlog.membershipChanges()].findLast(
    ({ change }) => isUnderWay && change.kind === 'edition',
  )?.position;
  return { edition, members, lagging, pending };
}

export interface UpgradeTerms {
  /** By default, the newest that this replica supports. */
  readonly edition?: number;
  /** Gives the members that may be left behind, of those that lag. */
  leaveBehind(lagging: readonly FeedId[], named: (name: string) => FeedId): readonly FeedId[];
  /** Throws what the upgrade would, and records nothing. */
  readonly isCheck?: boolean;
}

export interface Upgrade {
  readonly edition: number;
  readonly leftBehind: readonly FeedId[];
  /** The space has the edition already, or is on its way to it. */
  readonly isRecorded?: true;
  /** Undefined after a check, or if the space has the edition already. */
  readonly tracked: TrackedWrite | undefined;
}

export function upgrade({ edition: target, leaveBehind, isCheck }: UpgradeTerms): Task<Upgrade> {
  return async (step) => {
    const { ledger, author } = step;
    ledger.throwIfHalted();
    const { edition, members, lagging, pending } = await readinessOf(step, target);
    const expected = expectedMembership(ledger);
    const allowed = new Set(leaveBehind(lagging, (name) => memberNamed(name, expected)));
    if (expected.edition >= edition) {
      const tracked = pending && !isCheck ? await step.find(formatWriteId(pending)) : undefined;
      return { edition, leftBehind: lagging, tracked, isRecorded: true };
    }
    const supporters = members.flatMap(({ feed }) => (lagging.includes(feed) ? [] : feed));
    const leftBehind = lagging.filter((feed) => allowed.has(feed));
    const change: EditionChange = { kind: 'edition', edition, supporters, leftBehind };
    // Loans are not committed data, so only here can a seat be counted for the member that holds it.
    const tooFew: MembershipReason = { code: 'edition-without-quorum', edition };
    const reason =
      expected.apply(change, ledger.self) ?? (isQuorumOf(supporters, ledger) ? undefined : tooFew);
    if (reason !== undefined) throw rejection(reason);
    if (isCheck) return { edition, leftBehind, tracked: undefined };
    const position = author.write(change, change);
    author.closeBlock();
    return { edition, leftBehind, tracked: step.track(position) };
  };
}
