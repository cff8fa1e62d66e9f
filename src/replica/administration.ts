// The changes of membership, and of hands on a seat, that a user asks for.

import { InvalidInputError, RejectedError } from '../base/errors.ts';
import { listed, quoted } from '../base/words.ts';
import type { FeedId } from '../consensus/ids.ts';
import { Membership } from '../consensus/membership.ts';
import type { MembershipChange, Rule } from '../consensus/records.ts';
import { rejection } from '../machine/reasons.ts';
import type { ReplicaState } from './port.ts';
import { currentKey } from './space-key.ts';
import type { Task } from './task-queue.ts';
import type { TrackedWrite } from './tracked-write.ts';

/** The members as they will be if the changes pending here are committed in their present order. */
export function expectedMembership({ membership, backlog }: ReplicaState): Membership {
  const expected = new Membership(membership);
  for (const { change, author } of backlog.membershipChanges()) expected.apply(change, author);
  return expected;
}

export function memberNamed(name: string, { members }: Pick<Membership, 'members'>): FeedId {
  const member = members.find((candidate) => candidate.name === name.normalize('NFC'));
  if (member !== undefined) return member.feed;
  const names = listed(members.slice(0, 20).map((candidate) => quoted(candidate.name)));
  throw new InvalidInputError(
    `There is no member named ${quoted(name)}. The members include ${names}.`,
  );
}

export type MakeChange = (
  named: (name: string) => FeedId,
  expected: Membership,
  rule: Rule,
) => MembershipChange;

/** Like any write, it throws and records nothing if it already fails here. */
export function changeMembership(make: MakeChange): Task<TrackedWrite> {
  return (step) => {
    const { ledger, author } = step;
    ledger.throwIfHalted();
    const expected = expectedMembership(ledger);
    const change = make((name) => memberNamed(name, expected), expected, ledger.rule);
    const reason = expected.apply(change, ledger.self);
    if (reason !== undefined) throw rejection(reason);
    const position = author.write(change, change);
    // The next change in this step must see this one.
    author.closeBlock();
    if (change.kind === 'remove' && change.member !== ledger.self) currentKey(step);
    return step.track(position);
  };
}

/** This replica stops voting at once. The holder starts when the record reaches it. */
export function lendSeat(name: string): Task<void> {
  return ({ ledger, author }) => {
    const { self, membership } = ledger;
    ledger.throwIfHalted();
    const holder = memberNamed(name, expectedMembership(ledger));
    const current = ledger.holderOf(self);
    if (holder === self)
      throw new InvalidInputError(
        'That is this replica. Name the member that is to hold its seat.',
      );
    if (current === holder) return;
    if (current !== self) {
      throw new RejectedError(
        `${ledger.nameOf(current)} holds this seat. It must return it first, with \`quorate member return\``,
      );
    }
    if (membership.get(self) === undefined)
      throw new RejectedError('the joining of this replica is not final yet; sync first');
    if (!membership.get(self)?.weight && !ledger.quorums.voters.includes(self))
      throw new RejectedError('this replica has no weight to lend');
    // A seat lent to a joiner that never arrives could only be had back by removing it.
    if ((membership.get(holder)?.presence ?? 'joining') === 'joining')
      throw new RejectedError(`the joining of ${name} is not final yet`);
    author.handOver({
      seat: self,
      number: (ledger.loans.of(self)?.number ?? 0) + 1,
      holder,
      isReturned: false,
    });
  };
}

export function returnSeat(name: string): Task<void> {
  return ({ ledger, author }) => {
    ledger.throwIfHalted();
    const loan = ledger.loans.of(memberNamed(name, ledger.membership));
    if (loan?.holder !== ledger.self) {
      throw new RejectedError(
        `this replica does not hold the seat of ${name}. If it was lent just now, sync with ${name} first`,
      );
    }
    if (!loan.isReturned) author.handOver({ ...loan, isReturned: true });
  };
}
