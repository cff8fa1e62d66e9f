import type { Wording } from '../../../base/reason.ts';
import type { FeedId } from '../../../consensus/ids.ts';
import type { Sample } from '../../key-reasons.ts';
import { describeSample } from '../../key-reasons.ts';
import type { StateKey } from '../../keys.ts';
import { describeKey } from '../../keys.ts';
import type { EscrowTerms } from './rows.ts';

type Taking<Code extends string> = {
  readonly code: Code;
  readonly key: StateKey;
  readonly amount: number;
};

export type EscrowReason =
  | (Taking<'escrow-conflict'> & { readonly asked: EscrowTerms; readonly held: EscrowTerms })
  | (Taking<'escrow-not-number'> & { readonly found: Sample })
  | (Taking<'escrow-not-free'> & { readonly free: number })
  | Taking<'escrow-too-large'>
  | (Taking<'escrow-short'> & { readonly left: number })
  /** `amount` is what all members have in escrow. */
  | (Taking<'in-escrow'> & EscrowTerms)
  | ({ readonly code: 'escrow-direction' | 'escrow-limit'; readonly key: StateKey } & EscrowTerms)
  | { readonly code: 'escrow-receiver'; readonly member: FeedId };

const describeLimit = ({ direction, limit }: EscrowTerms): string =>
  `${direction < 0 ? 'minimum' : 'maximum'} ${limit}`;

const taking = ({ amount, key }: Taking<string>): string =>
  `taking ${amount} of ${describeKey(key)} in escrow`;

export const escrowWording: Wording<EscrowReason> = {
  'escrow-conflict': (reason) =>
    `${taking(reason)} with the ${describeLimit(reason.asked)} conflicts with escrow that has the ${describeLimit(reason.held)}`,
  'escrow-not-number': (reason) =>
    `${taking(reason)} needs a number below 2^53, not ${describeSample(reason.found)}`,
  'escrow-not-free': (reason) =>
    `${taking(reason)} needs more than the ${reason.free} that is free`,
  'escrow-too-large': (reason) => `${taking(reason)} would lose digits`,
  'escrow-short': ({ amount, key, left }) =>
    `it needs ${amount} of ${describeKey(key)} in escrow, and its writer has ${left}. Take more, and wait until that is committed`,
  'in-escrow': ({ amount, key, direction, limit }) =>
    `${amount} of ${describeKey(key)} is in escrow, so it must stay a number of ${direction < 0 ? 'at least' : 'at most'} ${limit - direction * amount}`,
  'escrow-direction': ({ key, direction }) =>
    `the escrow on ${describeKey(key)} is for ${direction < 0 ? 'taking from' : 'adding to'} it`,
  'escrow-limit': (reason) =>
    `the escrow on ${describeKey(reason.key)} guarantees only the ${describeLimit(reason)}`,
  'escrow-receiver': ({ member }) =>
    `escrow cannot go to ${member}, which is not a member that may write`,
};
