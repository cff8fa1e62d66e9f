// The words for every reason, and the ways in which code may ask what a reason says.

import { RejectedError } from '../base/errors.ts';
import type { Reason, Wording } from '../base/reason.ts';
import { describeWith, isTextReason, textReason } from '../base/reason.ts';
import { membershipWording } from '../consensus/membership-reasons.ts';
import { features } from './features/index.ts';
import { keyWording } from './key-reasons.ts';
import type { StateKey } from './keys.ts';
import { userKey } from './keys.ts';
import type { Outcome } from './outcome.ts';
import { rejected } from './outcome.ts';
import { isPlainObject } from './value.ts';

/** Why a transaction as a whole fails. */
export type TransactionReason =
  | { readonly code: 'no-branch'; readonly branches: readonly Reason[] }
  | { readonly code: 'needs-edition'; readonly edition: number };

export const needsEdition = (edition: number): TransactionReason => ({
  code: 'needs-edition',
  edition,
});

const transactionWording: Wording<TransactionReason> = {
  'no-branch': ({ branches }, describe) => branches.map(describe).join('; else '),
  'needs-edition': ({ edition }) =>
    `it needs edition ${edition}, which the space does not have yet. Run \`quorate upgrade\``,
};

/** Edition 1 stores these words, so those of its reasons must not change. Its recorded logs hold them to that. */
export const wording: Wording<Reason> = Object.assign(
  {},
  transactionWording,
  keyWording,
  membershipWording,
  ...features.map((feature) => feature.wording),
);

export function describeReason(reason: Reason): string {
  return describeWith(wording, reason);
}

/** What a program may branch on. Edition 1 keeps neither. */
export interface ReasonFields {
  /** Stable, where the words are not. docs/reasons.md lists them. */
  code?: string;
  /** The key that the reason is about, if it has one, and that is text. */
  key?: string;
}

/** Of a transaction with several branches, it gives those of the last. */
export function fieldsOfReason(reason: Reason): ReasonFields {
  if (isTextReason(reason)) return {};
  if ('branches' in reason) return fieldsOfReason((reason.branches as Reason[]).at(-1) as Reason);
  const { code, key, cause } = reason as Reason & { key?: StateKey; cause?: Reason };
  const shown = key === undefined ? cause && fieldsOfReason(cause).key : userKey(key);
  return { code, ...(typeof shown === 'string' && { key: shown }) };
}

/** An outcome as callers get it. */
export type ShownOutcome =
  | Exclude<Outcome, { status: 'rejected' }>
  | { readonly status: 'rejected'; readonly reason: string };

export function showOutcome(outcome: Outcome): ShownOutcome {
  return outcome.status === 'rejected'
    ? { status: 'rejected', reason: describeReason(outcome.reason) }
    : { ...outcome };
}

/** An outcome on its way to another process, whose software may know only the words. */
export type SentOutcome = ShownOutcome & { readonly why?: Reason };

export function sendOutcome(outcome: Outcome): SentOutcome {
  return outcome.status === 'rejected' ? { ...showOutcome(outcome), why: outcome.reason } : outcome;
}

export function receiveOutcome(sent: SentOutcome): Outcome {
  return sent.status === 'rejected' ? rejected(sent.why ?? textReason(sent.reason)) : sent;
}

/** A final reason as an edition keeps it, so that it is the same before and after a restart. */
export function storedReason(reason: Reason, edition: number): Reason {
  return edition === 1 ? textReason(describeReason(reason)) : reason;
}

/** The error for a write that already fails here. */
export function rejection(reason: Reason): RejectedError {
  const { code, ...others } = fieldsOfReason(reason);
  const error = new RejectedError(describeReason(reason), { cause: reason });
  return Object.assign(error, code && { reasonCode: code }, others);
}

export function reasonOf(error: RejectedError): Reason {
  const { cause, message } = error;
  return isPlainObject(cause) && typeof cause.code === 'string'
    ? (cause as unknown as Reason)
    : textReason(message);
}

type KnownInWords =
  | 'must-be-absent'
  | 'must-exist'
  | 'changed'
  | 'left'
  | 'removed'
  | 'not-admin'
  | 'cannot-build-index'
  | 'range-closed'
  | 'in-other-shard'
  | 'locked'
  | 'lock-given-up';

/** Edition 1's words are all that is left of its reasons. This is the only code that reads them. */
const edition1Words: Record<KnownInWords, RegExp> = {
  'must-be-absent': / must be absent, but /,
  'must-exist': / must exist, but /,
  changed: / must be as it was read, but /,
  left: / has left the space/,
  removed: / was removed from the space/,
  'not-admin': /, and only an admin may change the members$/,

  'cannot-build-index': /^cannot build /,
  'range-closed': /^lives in another shard$/,
  'in-other-shard': / lives in another shard, and only the root /,
  locked: / is held by a transaction across shards$/,
  'lock-given-up': /^it was given up$/,
};

/** Whether a reason, or that of any branch, has one of these codes. It works at every edition. */
export function hasCode(reason: Reason, ...codes: readonly KnownInWords[]): boolean {
  if (isTextReason(reason)) return codes.some((code) => edition1Words[code].test(reason.text));
  if ('branches' in reason)
    return (reason.branches as Reason[]).some((one) => hasCode(one, ...codes));
  return (codes as readonly string[]).includes(reason.code);
}
