// The mutants that the simulator must catch. Each is marked in src/ by a comment with its name.
import type { Search } from '../support/seed-search.ts';

interface Mutant extends Search {
  name: string;
  /** What the broken code does. */
  fault: string;
}

export const replicaMutants: Mutant[] = [
  {
    name: 'early-answer',
    fault: 'answers callers before the flush',
    complaint:
      /gone after a restart|does not show its own write|never decided|did not apply|was lost/,
    // Such a replica fails already in the setting of a rule, before any check is reached.
    suits: (plan) => plan.quorum === undefined,
  },
  {
    name: 'unawaited-flush',
    fault: 'does not wait for the flush',
    complaint: /not flushed|where its transfers make/,
  },
  {
    name: 'forgotten-ballots',
    fault: 'forgets its ballots at a restart',
    complaint: /holds a second (vote|verdict)|did not decide/,
  },
  {
    name: 'outcomes-not-in-digest',
    fault: 'leaves outcomes out of its digest',
    complaint: /differ in silence/,
    suits: (plan) => plan.alteration === 'outcome',
  },
  {
    name: 'rows-not-in-digest',
    fault: "leaves the features' rows out of its digest",
    complaint: /differ in silence/,
    suits: (plan) => plan.alteration === 'row',
  },
  {
    name: 'update-unannounced',
    fault: 'does not announce that its software was updated',
    complaint: /has not heard that/,
    suits: (plan) => plan.uses.includes('upgrade'),
  },
  {
    name: 'unchecked-range',
    fault: 'skips the check of a range',
    complaint: /guests are aboard/,
  },
  {
    name: 'unchecked-read',
    fault: 'skips the check of a read',
    complaint: /where its transfers make|what applied to it/,
  },
  {
    name: 'id-applied-twice',
    fault: 'applies an id twice',
    complaint: /were counted/,
  },
  {
    name: 'fresh-read-without-quorum',
    fault: 'answers a fresh read without a quorum',
    complaint: /no serial order|a fresh read on/,
  },
  {
    name: 'fresh-read-ignores-ballots',
    fault: 'answers a fresh read while a slot may have been decided',
    complaint: /no serial order|a fresh read on/,
  },
  {
    name: 'witness-drops-early',
    fault: 'lets a witness drop what nobody else has',
    complaint: /did not decide/,
    suits: (plan) => plan.witness,
  },
  {
    name: 'no-send-window',
    fault: 'sends without a window',
    complaint: /on their way over one connection/,
    suits: (plan) => plan.isBulky,
  },
  {
    name: 'votes-with-lent-seat',
    fault: 'goes on voting with a seat that it has lent',
    complaint: /holds a second (vote|verdict)/,
  },
  {
    name: 'snapshot-replaces-blocks',
    fault: 'lets a snapshot replace blocks that only it holds',
    complaint: /two versions|gone after a restart|never decided|does not show|is damaged/,
  },
  {
    name: 'never-relays',
    fault: 'holds blocks back for good from a peer that is connected to their author',
    complaint: /did not pass .* on/,
  },
  {
    name: 'key-missing-from-filter',
    fault: 'leaves new keys out of its filter',
    complaint:
      /different data|does not verify|where its transfers make|were counted|what applied to it|, then "/,
  },
  {
    name: 'stale-tentative-view',
    fault: 'shows a tentative view that it has not kept up',
    complaint: /does not show its own write|in the tentative view|which its session has/,
  },
  {
    name: 'duplicate-in-unique-index',
    fault: 'lets a second document into a unique index',
    complaint: /share an address|In the unique index/,
  },
  {
    name: 'triple-allowance',
    fault: 'keeps three times its allowance from a reader',
    complaint: /numerical error|gives the counter/,
    suits: (plan) => plan.uses.includes('bounds'),
  },
  {
    name: 'old-report-is-recent',
    fault: 'takes any old report for a recent one',
    complaint: /is stale|gives the counter/,
    suits: (plan) => plan.uses.includes('bounds'),
  },
  {
    name: 'order-error-ignored',
    fault: 'reads past its order error',
    complaint: /order error|is stale|went back/,
    suits: (plan) => plan.uses.includes('bounds'),
  },
  {
    name: 'session-ignored',
    fault: 'does not wait for a session',
    complaint: /its session/,
    suits: (plan) => plan.uses.includes('sessions'),
  },
  {
    name: 'escrow-unprotected',
    fault: 'lets others spend what is in escrow',
    complaint: /oversold/,
    suits: (plan) => plan.uses.includes('escrow'),
  },
  {
    name: 'pending-escrow-forgotten',
    fault: 'forgets the escrow that its pending writes may take',
    complaint: /was guaranteed/,
    suits: (plan) => plan.uses.includes('escrow'),
  },
  {
    name: 'ended-lease-accepted',
    fault: 'takes writes under a lease that has ended',
    complaint: /(committed|taken) under lease/,
    suits: (plan) => plan.uses.includes('leases'),
  },
  {
    name: 'never-passes',
    fault: 'never passes',
    complaint: /did not decide/,
  },
  {
    name: 'missing-dependency',
    fault: 'does not say all that its blocks follow',
    complaint: /which came before it|blocks that it does not follow|its clock is out of order/,
  },
  {
    name: 'key-kept-after-removal',
    fault: 'keeps its key after a removal',
    complaint: /a removed member can open/,
    suits: (plan) => plan.uses.includes('mail') && plan.kind === 'administered',
  },
  {
    name: 'withheld-parcel-not-requested',
    fault: 'never asks for a parcel that is withheld',
    complaint: /share a folder, and did not decide/,
    suits: (plan) => plan.uses.includes('mail') && plan.kind === 'steady',
  },
  {
    name: 'file-on-one-disk',
    fault: 'commits a version of a file that is on one disk',
    complaint: /took its place with its chunks on 1/,
    suits: (plan) => plan.uses.includes('files'),
  },
  {
    name: 'conflicting-edit-dropped',
    fault: 'drops the loser of two edits to a file',
    complaint: /was lost/,
    suits: (plan) => plan.uses.includes('files'),
  },
  {
    name: 'unconditional-release',
    fault: 'gives up a file without making sure of the other copy',
    complaint: /the last copy/,
    suits: (plan) => plan.uses.includes('files'),
  },
  {
    name: 'eviction-before-final',
    fault: 'deletes a file before the release of its claim is final',
    complaint: /the last copy of the file \S+ is gone/,
    suits: (plan) => plan.uses.includes('files'),
  },
];

export const shardMutants = [
  { name: 'copies-open-keys', fault: 'copies keys that it has not closed' },
  { name: 'copies-locked-keys', fault: 'copies keys that a transaction still holds' },
  { name: 'ids-left-behind', fault: 'leaves the ids of its writes behind' },
  { name: 'writes-past-lock', fault: 'lets writes past a hold' },
  { name: 'lock-released-unfinished', fault: 'ends a hold without asking the home' },
  { name: 'session-skips-catch-up', fault: 'reads its new owner in a session without catching up' },
];

export const poolMutants = [
  { name: 'writes-for-lost-claim', fault: 'writes for a claim that no longer stands' },
  { name: 'starts-on-tentative-claim', fault: 'starts a job on a tentative claim' },
  {
    name: 'outlives-lease',
    fault: 'runs on when its lease is out',
    // Its partitions, which last some 25 gaps, must outlast a lease.
    suits: (plan) => plan.leaseMs <= 10 * plan.meanGapMs,
  },
  { name: 'no-rescue', fault: "leaves a dead worker's jobs with it" },
  { name: 'oversized-backfill', fault: 'backfills a job that does not fit' },
  {
    name: 'ranks-of-earlier-attempt',
    fault: "takes the ranks of an earlier attempt for this one's",
  },
];

/** Those that tests of the election's rules and of the store ask for. */
const otherNames = [
  'no-imagined-rival',
  'tie-wins',
  'one-pass-frees-round',
  'pass-without-split',
  'win-decides',
  'leveldb-unflushed',
];

export const mutantNames = [
  ...[...replicaMutants, ...shardMutants, ...poolMutants].map(({ name }) => name),
  ...otherNames,
];
