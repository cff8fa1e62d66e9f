import type { Wording } from '../../../base/reason.ts';
import type { StateKey } from '../../keys.ts';
import { describeKey } from '../../keys.ts';

export type LockReason =
  | { readonly code: 'range-closed' | 'lock-given-up' | 'id-used' | 'writer-not-admin' }
  | { readonly code: 'in-other-shard' | 'locked'; readonly key: StateKey }
  /** `feature` is the name of the one whose rows tie the key to this space. */
  | { readonly code: 'tied'; readonly key: StateKey; readonly feature: string };

/** What ties a key, by feature. Where several do, the reason names the first. */
export const tieNouns: ReadonlyMap<string, string> = new Map([
  ['indexes', 'an index'],
  ['bounds', 'a bound'],
  ['escrow', 'escrow'],
  ['leases', 'a lease'],
]);

export const movedAway = 'lives in another shard';

export const lockWording: Wording<LockReason> = {
  'range-closed': () => movedAway,
  'lock-given-up': () => 'it was given up',
  'id-used': () => 'its id has been used',
  'writer-not-admin': () => 'its writer is not an admin',
  'in-other-shard': ({ key }) =>
    `${describeKey(key)} ${movedAway}, and only the root has indexes, leases, escrow, bounds and procedures`,
  locked: ({ key }) => `${describeKey(key)} is held by a transaction across shards`,
  tied: ({ key, feature }) =>
    `${describeKey(key)} is under ${tieNouns.get(feature) ?? feature}, which works only within the root`,
};
