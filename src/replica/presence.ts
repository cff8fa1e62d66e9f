// The changes of membership that a replica writes of its own accord.
import type { PublicKey } from '../base/crypto.ts';
import type { FeedId } from '../consensus/ids.ts';
import { fewestDynamicVoters } from '../consensus/membership.ts';
import type { MembershipChange } from '../consensus/records.ts';
import type { Ledger } from './ledger.ts';
import type { Succession } from './recovery/succession.ts';

export type Introduction = Succession & { readonly publicKey: PublicKey };

const ready: MembershipChange = { kind: 'ready' };

/** What this replica should write now. It does not repeat what is still pending. */
export function membershipChangesDue(
  ledger: Ledger,
  contacts: ReadonlySet<FeedId>,
  introduction: Introduction | undefined,
): MembershipChange[] {
  const { self, feeds, roster, membership, backlog } = ledger;
  if (feeds.get(self).seq === 0) {
    // A joiner has caught up once it holds its own admission, which follows all that its inviter had.
    if (introduction === undefined) return roster.get(self) ? [ready] : [];
    const { name, publicKey, predecessor, voucher } = introduction;
    const role = ledger.roleOf(predecessor) ?? 'reader';
    return [
      { kind: 'admit', name, publicKey, weight: 0, role, inviter: predecessor, voucher },
      ready,
    ];
  }
  const isAway = membership.get(self)?.presence === 'away';
  if (!isAway && (membership.awayAfterSlots === 0 || membership.quorum.shape === 'gates'))
    return [];
  const pending = [...backlog.membershipChanges()];
  if (isAway)
    return pending.some(({ author, change }) => author === self && change.kind === 'ready')
      ? []
      : [ready];
  const member = pending.some(({ change }) => change.kind === 'set aside')
    ? undefined
    : longAbsent(ledger, contacts);
  return member ? [{ kind: 'set aside', member }] : [];
}

/**
 * Absence is counted in slots, so no clock takes part; and only up to the last transaction, or setting
 * voters aside and taking them back would keep an idle space busy for ever.
 */
function longAbsent(ledger: Ledger, contacts: ReadonlySet<FeedId>): FeedId | undefined {
  const voters = ledger.quorums.voters as FeedId[];
  const isHere = (seat: FeedId): boolean =>
    ledger.holderOf(seat) === ledger.self || contacts.has(ledger.holderOf(seat));
  // Of the voters that are together, the first speaks for all.
  const first = voters.find(isHere);
  if (
    voters.length <= fewestDynamicVoters ||
    first === undefined ||
    ledger.holderOf(first) !== ledger.self
  )
    return undefined;
  return voters.find(
    (seat) =>
      !isHere(seat) && ledger.busySlot - ledger.heardAt(seat) >= ledger.membership.awayAfterSlots,
  );
}
