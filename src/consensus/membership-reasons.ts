import type { Reason, Wording } from '../base/reason.ts';
import { shortList } from '../base/words.ts';
import type { FeedId } from './ids.ts';
import type { Role } from './records.ts';

type Named<Code extends string> = { readonly code: Code; readonly name: string };

/** Why a change of membership is rejected, or why a member's writes are. */
export type MembershipReason =
  | { readonly code: 'space-full' | 'dynamic-voting-off' | 'too-few-voters' }
  | { readonly code: 'no-voter-left' | 'no-admin-left' }
  | Named<'already-member' | 'left' | 'no-weight' | 'still-joining' | 'witness-for-life'>
  | (Named<'removed'> & { readonly by: string })
  | (Named<'not-admitted'> & { readonly cause: Reason })
  | (Named<'not-admin' | 'not-writer'> & { readonly role: Role })
  | {
      readonly code: 'edition-unsupported';
      readonly edition: number;
      readonly names: readonly string[];
    }
  | { readonly code: 'edition-without-quorum'; readonly edition: number }
  | { readonly code: 'not-member'; readonly member: FeedId }
  | { readonly code: 'voters-fixed' | 'weights-fixed'; readonly rule: string }
  | (Named<'voter-needed'> & { readonly rule: string });

const fixedBy = (rule: string, problem: string, instead: string): string =>
  `the quorum rule ${rule} ${problem}; first change it, with \`quorate member quorum ${instead}\``;

export const membershipWording: Wording<MembershipReason> = {
  'space-full': () => 'the space is full',
  'dynamic-voting-off': () => 'dynamic voting is off',
  'too-few-voters': () => 'too few voters would be left',
  'no-voter-left': () => 'that would leave no voter; give another member weight first',
  'no-admin-left': () => 'that would leave no admin; make another member one first',
  'already-member': ({ name }) => `${name} is already a member`,
  left: ({ name }) => `${name} has left the space`,
  'no-weight': ({ name }) => `${name} has no weight in force`,
  'still-joining': ({ name }) => `${name} has not finished joining; sync with it first`,
  'witness-for-life': ({ name }) =>
    `a witness is one from its invitation on, as it keeps no data; remove ${name} and invite it anew`,
  removed: ({ name, by }) => `${name} was removed from the space by ${by}`,
  'not-admitted': ({ name, cause }, describe) => `${name} was not admitted, as ${describe(cause)}`,
  'not-admin': ({ name, role }) => `${name} is a ${role}, and only an admin may change the members`,
  'not-writer': ({ name, role }) => `${name} is a ${role}, and may not write`,
  'edition-unsupported': ({ edition, names }) =>
    `${shortList(names, 'and')} ${names.length === 1 ? 'has' : 'have'} not announced support for edition ${edition}. Update Quorate there and sync, or upgrade with --leave-behind NAME`,
  'edition-without-quorum': ({ edition }) =>
    `the members that support edition ${edition} are not a quorum, so nothing more would commit. Update Quorate on more of the voters, and sync`,
  'not-member': ({ member }) => `${member} is not a member`,
  'voters-fixed': ({ rule }) => fixedBy(rule, 'has fixed voters', 'majority'),
  'weights-fixed': ({ rule }) => fixedBy(rule, 'has fixed voters and weights', 'majority'),
  'voter-needed': ({ rule, name }) => fixedBy(rule, `depends on ${name}`, 'SPEC'),
};
