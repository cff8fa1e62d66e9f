// How a member invites another, and admits it.

import { type PublicKey, sha256 } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { InvitationError, RefusedError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { quoted } from '../base/words.ts';
import { type FeedId, feedIdOf } from '../consensus/ids.ts';
import type { Membership } from '../consensus/membership.ts';
import type { Admit, Role } from '../consensus/records.ts';
import { signVoucher } from '../consensus/roster.ts';
import { describeReason, rejection } from '../machine/reasons.ts';
import { expectedMembership } from './administration.ts';
import { secretBytes } from './joining.ts';
import { invitationKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { decodeInvitation, encodeInvitation } from './member-rows.ts';
import { currentKey } from './space-key.ts';
import type { Task } from './task-queue.ts';

export interface InvitationTerms {
  readonly weight: number;
  readonly role?: Role;
}

export interface JoinRequest {
  readonly secret: Uint8Array;
  readonly name: string;
  readonly publicKey: PublicKey;
  readonly declinesWeight?: boolean;
}

/**
 * Returns the invitation's secret. Only its hash is stored, and only here: with one replica to
 * redeem it, single use holds however the space is partitioned.
 */
export function issueInvitation(
  { weight, role = 'admin' }: InvitationTerms,
  expiresInMs: number,
  environment: Environment,
): Task<Uint8Array> {
  const secret = environment.randomBytes(secretBytes);
  const expiresAtMs = Math.max(0, Math.ceil(environment.nowMs() + expiresInMs));
  return ({ ledger, draft }) => {
    ledger.throwIfHalted();
    const bar = expectedMembership(ledger).barToAdminister(ledger.self);
    if (bar !== undefined) throw rejection(bar);
    draft.set(
      invitationKey(sha256(secret)),
      encodeInvitation({ weight, role, expiresAtMs, used: false }),
    );
    return secret;
  };
}

/**
 * Uses up an invitation and admits its bearer, in one flush. A key that is admitted already is not
 * admitted again: its join carries on if the invitation has the same terms. If not, this throws
 * `RefusedError`, which tells the joiner to come back with a new key. No refusal uses up the invitation.
 */
export function redeemInvitation({
  secret,
  name,
  publicKey,
  declinesWeight,
}: JoinRequest): Task<void> {
  return async (step) => {
    const { ledger, draft, author } = step;
    const feed = feedIdOf(publicKey);
    const earlier = ledger.roster.get(feed);
    const isAdmitted = earlier?.publicKey === publicKey;
    const expected = expectedMembership(ledger);

    const key = invitationKey(sha256(secret));
    const stored = await draft.get(key);
    const invitation = stored && decodeInvitation(stored);
    const refuse = (why: string): InvitationError =>
      new InvitationError(`The invitation ${why}. Ask for a new one, from \`quorate invite\`.`);
    if (invitation === undefined) throw refuse('is not known to this replica');
    const { role } = invitation;
    const weight = declinesWeight ? 0 : invitation.weight;
    if (invitation.used) {
      // The join that used it may have been cut off. An admin may have changed the role since.
      const isResumed = isAdmitted && [earlier.role, expected.get(feed)?.role].includes(role);
      if (!isResumed || expected.departureOf(feed) || ledger.feeds.get(feed).seq > 0)
        throw refuse('has been used already');
      if (name === earlier.name || name === expected.get(feed)?.name) return;
      throw new InvitationError(
        `This device was admitted as ${quoted(earlier.name)}, in a join that was cut off. Run the join again with that name, or ask for a new invitation.`,
      );
    }
    if (step.environment.nowMs() >= invitation.expiresAtMs) throw refuse('has expired');
    const reason = expected.barToAdminister(ledger.self);
    const bar = ledger.halt?.message ?? (reason && describeReason(reason));
    if (bar !== undefined) throw refuse(`is void, as ${bar}`);
    const spend = (): void => draft.set(key, encodeInvitation({ ...invitation, used: true }));
    if (isAdmitted) {
      const obstacle = obstacleToResuming(feed, { name, weight, role }, ledger, expected);
      if (obstacle === undefined) return spend();
      throw new RefusedError(
        `This device's key cannot join again, as ${obstacle}. Join from an empty directory; the invitation is still good.`,
      );
    }

    const { members } = expected;
    if (members.length >= limits.maxMembers)
      throw new InvitationError('The space has no room for more members.');
    const namesake = members.find((member) => member.name === name);
    if (namesake !== undefined) {
      const choice =
        namesake.presence === 'joining'
          ? `, whose join is not finished. Finish that join with its own token, or have an admin run \`quorate member remove ${name}\`, or choose`
          : '. Choose';
      throw new InvitationError(
        `The space already has a member named ${quoted(name)}${choice} another name; the invitation is still good.`,
      );
    }

    const voucher = signVoucher(ledger.space, publicKey, step.signer);
    const admit: Admit = {
      kind: 'admit',
      publicKey,
      name,
      weight,
      role,
      inviter: ledger.self,
      voucher,
    };
    spend();
    author.write(admit, admit);
    // Puts the name in the roster before the next joiner asks for it.
    author.closeBlock();
    // The joiner is handed it in this session.
    currentKey(step);
  };
}

/** Why a key that is admitted already cannot finish its join on these terms, if it cannot. */
function obstacleToResuming(
  feed: FeedId,
  { name, weight, role }: Pick<Admit, 'name' | 'weight' | 'role'>,
  { feeds, roster }: Ledger,
  expected: Membership,
): string | undefined {
  const member = expected.get(feed);
  const departure = expected.departureOf(feed);
  if (member === undefined)
    return departure ? describeReason(departure.reason) : 'it is not a member';
  // It has lost its store, and must not sign a second history.
  if (feeds.get(feed).seq > 0) return `it has already joined as ${quoted(member.name)}`;
  const hasName = name === member.name || name === roster.get(feed)?.name;
  return hasName && weight === member.weight && role === member.role
    ? undefined
    : `it was admitted on other terms: as ${quoted(member.name)}, with the role ${member.role} and weight ${member.weight}`;
}
