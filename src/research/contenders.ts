import type { Rule } from '../consensus/records.ts';
import { connectedMajority } from './baselines/connected-majority.ts';
import { deno } from './baselines/deno.ts';
import { golding } from './baselines/golding.ts';
import { hollidayOptimistic } from './baselines/holliday-optimistic.ts';
import { hollidayQuorum } from './baselines/holliday-quorum.ts';
import { hollidayWriteAll } from './baselines/holliday-write-all.ts';
import { limit } from './baselines/limit.ts';
import { primaryCopy } from './baselines/primary-copy.ts';
import { vvwv } from './baselines/vvwv.ts';
import type { Protocol } from './model.ts';
import { shipped } from './shipped.ts';

export const baselineNames = [
  'limit',
  'primary-copy',
  'connected-majority',
  'deno',
  'vvwv',
  'golding',
  'holliday-write-all',
  'holliday-quorum',
  'holliday-optimistic',
] as const;

export type ContenderName = Rule | (typeof baselineNames)[number];

export interface Contender {
  readonly label: string;
  readonly protocol: Protocol;
  /** What its figures leave out. */
  readonly caveat?: string;
}

export const contenders: Record<ContenderName, Contender> = {
  resilient: { label: 'Quorate, resilient', protocol: shipped('resilient') },
  plurality: { label: 'Quorate, plurality', protocol: shipped('plurality') },
  limit: { label: 'Limit', protocol: limit, caveat: 'a bound, with no order agreed' },
  'primary-copy': { label: 'Primary copy', protocol: primaryCopy, caveat: 'final on one device' },
  'connected-majority': {
    label: 'Connected majority',
    protocol: connectedMajority,
    caveat: "Raft's best case",
  },
  deno: { label: 'Deno', protocol: deno() },
  vvwv: { label: 'VVWV', protocol: vvwv() },
  golding: { label: 'Golding', protocol: golding, caveat: 'needs every device' },
  'holliday-write-all': {
    label: 'Holliday, write-all',
    protocol: hollidayWriteAll,
    caveat: 'needs every device',
  },
  'holliday-quorum': {
    label: 'Holliday, quorum',
    protocol: hollidayQuorum,
    caveat: 'orders only conflicts',
  },
  'holliday-optimistic': {
    label: 'Holliday, optimistic',
    protocol: hollidayOptimistic(),
    caveat: 'never final',
  },
};
