// How a space starts, and how it gains a member.
import { toHex } from '../base/bytes.ts';
import { type PublicKey, sha256 } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { InvitationError, RejectedError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { quoted } from '../base/words.ts';
import { feedIdOf } from '../consensus/ids.ts';
import { type Admit, type Genesis, nonceBytes, type Role } from '../consensus/records.ts';
import { signVoucher } from '../consensus/roster.ts';
import { expectedMembership } from './administration.ts';
import { invitationKey } from './layout.ts';
import { decodeInvitation, encodeInvitation } from './member-rows.ts';
import type { Replica } from './replica.ts';
import { currentKey } from './space-key.ts';

export const secretBytes = 16;

export function makeGenesis(
  founder: Omit<Genesis, 'kind' | 'nonce'>,
  environment: Environment,
): Genesis {
  return { kind: 'genesis', nonce: toHex(environment.randomBytes(nonceBytes)), ...founder };
}

/** `replica` was opened on an empty store, for the space that `genesis` names. */
export function foundSpace(replica: Replica, genesis: Genesis): Promise<void> {
  return replica.update(({ author }) => author.found(genesis));
}

/**
 * Returns the invitation's secret. Only its hash is stored, and only here: with one replica to
 * redeem it, single use holds however the space is partitioned.
 */
export function issueInvitation(
  replica: Replica,
  { weight, role = 'admin' }: { weight: number; role?: Role },
  expiresInMs: number,
): Promise<Uint8Array> {
  const secret = replica.environment.randomBytes(secretBytes);
  const expiresAtMs = Math.max(0, Math.ceil(replica.environment.nowMs() + expiresInMs));
  return replica.update(({ ledger, draft }) => {
    ledger.throwIfHalted();
    const bar = expectedMembership(ledger).barToAdminister(ledger.self);
    if (bar !== undefined) throw new RejectedError(bar);
    draft.set(
      invitationKey(sha256(secret)),
      encodeInvitation({ weight, role, expiresAtMs, used: false }),
    );
    return secret;
  });
}

/** Uses up an invitation and admits its bearer, in one flush. */
export function redeemInvitation(
  replica: Replica,
  {
    secret,
    name,
    publicKey,
    declinesWeight,
  }: { secret: Uint8Array; name: string; publicKey: PublicKey; declinesWeight?: boolean },
): Promise<void> {
  return replica.update(async (step) => {
    const { ledger, draft, author } = step;
    const { roster } = ledger;
    // A join that was cut off after this point may come back.
    if (roster.get(feedIdOf(publicKey))?.publicKey === publicKey) return;

    const key = invitationKey(sha256(secret));
    const stored = await draft.get(key);
    const invitation = stored && decodeInvitation(stored);
    const refuse = (why: string): InvitationError =>
      new InvitationError(`The invitation ${why}. Ask for a new one, from \`quorate invite\`.`);
    if (invitation === undefined) throw refuse('is not known to this replica');
    if (invitation.used) throw refuse('has been used already');
    if (replica.environment.nowMs() >= invitation.expiresAtMs) throw refuse('has expired');
    const expected = expectedMembership(ledger);
    const bar = ledger.halt?.message ?? expected.barToAdminister(ledger.self);
    if (bar !== undefined) throw refuse(`is void, as ${bar}`);
    const { members } = expected;
    if (members.length >= limits.maxMembers)
      throw new InvitationError('The space has no room for more members.');
    if (members.some((member) => member.name === name)) {
      throw new InvitationError(
        `The space already has a member named ${quoted(name)}. Choose another name; the invitation is still good.`,
      );
    }

    const voucher = signVoucher(ledger.space, publicKey, replica.signer);
    const admit: Admit = {
      kind: 'admit',
      publicKey,
      name,
      weight: declinesWeight ? 0 : invitation.weight,
      role: invitation.role,
      inviter: ledger.self,
      voucher,
    };
    draft.set(key, encodeInvitation({ ...invitation, used: true }));
    author.write(admit, admit);
    // Puts the name in the roster before the next joiner asks for it.
    author.closeBlock();
    // The joiner is handed it in this session.
    currentKey(step, replica.environment);
  });
}
