// A simulator that passes proves little unless it fails on broken code. These break the replica.
import { expect, test } from 'vitest';
import { firstFailure } from '../support/first-failure.ts';
import { type Mutation, withMutant } from '../support/mutant.ts';

const flush = 'await this.#parts.store.write(batch);';

test.each<[string, Mutation, RegExp, string?]>([
  [
    'answers callers before the flush',
    { file: 'replica/loop.js', find: flush, replace: `this.updates.answer(); ${flush}` },
    /gone after a restart|does not show its own write|never decided|did not apply|was lost/,
    // Such a replica fails already in the setting of a rule, before any check is reached.
    'plan.quorum === undefined',
  ],
  [
    'does not wait for the flush',
    { file: 'replica/loop.js', find: flush, replace: 'this.#parts.store.write(batch);' },
    /not flushed|where its transfers make/,
  ],
  [
    'forgets its ballots at a restart',
    { file: 'replica/ledger.js', find: 'this.feeds.keepLive(block, lastSlot);', replace: ';' },
    /holds a second (vote|verdict)|did not decide/,
  ],
  [
    'skips the check of a range',
    {
      file: 'machine/execute.js',
      find: '(await rangeDigest(state, range)) === digest',
      replace: 'true',
    },
    /guests are aboard/,
  ],
  [
    'skips the check of a read',
    { file: 'machine/execute.js', find: 'sha256(value) === condition.digest', replace: 'true' },
    /where its transfers make|what applied to it/,
  ],
  [
    'applies an id twice',
    { file: 'machine/execute.js', find: 'earlier !== undefined', replace: 'false' },
    /were counted/,
  ],
  [
    'answers a fresh read without a quorum',
    { file: 'consensus/testimony.js', find: '!quorums.isReadQuorum([...heard])', replace: 'false' },
    /no serial order|a fresh read on/,
  ],
  [
    'answers a fresh read while a slot may have been decided',
    { file: 'consensus/testimony.js', find: 'backings.push(backing);', replace: ';' },
    /no serial order|a fresh read on/,
  ],
  [
    'lets a witness drop what nobody else has',
    {
      file: 'replica/witness-log.js',
      find: 'this.#lacking(this.#fullMembers, block).length === 0',
      replace: 'true',
    },
    /did not decide/,
    'plan.witness',
  ],
  [
    'sends without a window',
    { file: 'sync/outbox.js', find: 'this.#bytesInFlight >= windowBytes', replace: 'false' },
    /on their way over one connection/,
    'plan.isBulky',
  ],
  [
    'goes on voting with a seat that it has lent',
    {
      file: 'consensus/policy.js',
      find: 'members.includes(situation.holderOf(seat))',
      replace: 'members.includes(situation.holderOf(seat)) || members.includes(seat)',
    },
    /holds a second (vote|verdict)/,
  ],
  [
    'lets a snapshot replace blocks that only it holds',
    {
      file: 'replica/snapshot/install.js',
      find: 'our !== undefined && our.seq >= their.seq',
      replace: 'false',
    },
    /two versions|gone after a restart|never decided|does not show|is damaged/,
  ],
  [
    'holds blocks back for good from a peer that is connected to their author',
    { file: 'sync/relaying.js', find: 'this.#onStuck();', replace: ';' },
    /did not pass .* on/,
  ],
  [
    'leaves new keys out of its filter',
    { file: 'storage/key-filter.js', find: 'filter.add(key);', replace: ';' },
    /different data|does not verify|where its transfers make|were counted|what applied to it|, then "/,
  ],
  [
    'shows a tentative view that it has not kept up',
    { file: 'replica/publisher.js', find: 'ledger.tentative.isSettled ?', replace: 'true ?' },
    /does not show its own write|in the tentative view|which its session has/,
  ],
  [
    'lets a second document into a unique index',
    {
      file: 'machine/indexing.js',
      find: 'holder !== undefined && holder !== key',
      replace: 'false',
    },
    /share an address|In the unique index/,
  ],
  [
    'keeps three times its allowance from a reader',
    {
      file: 'services/bounds/weights.js',
      find: 'allowance, part = 1)',
      replace: 'allowance, part = 3)',
    },
    /numerical error|gives the counter/,
    "plan.uses.includes('bounds')",
  ],
  [
    'takes any old report for a recent one',
    {
      file: 'services/bounds/grapevine.js',
      find: 'stamp === undefined || this.#isSince(stamp, mark)',
      replace: 'true',
    },
    /is stale|gives the counter/,
    "plan.uses.includes('bounds')",
  ],
  [
    'reads past its order error',
    { file: 'services/bounds/reading.js', find: 'exceeded === undefined', replace: 'true' },
    /order error|is stale|went back/,
    "plan.uses.includes('bounds')",
  ],
  [
    'does not wait for a session',
    { file: 'services/bounds/session-token.js', find: 'absent.length > 0', replace: 'false' },
    /its session/,
    "plan.uses.includes('sessions')",
  ],
  [
    'lets others spend what is in escrow',
    { file: 'machine/escrow.js', find: "typeof free === 'number' && free >= 0", replace: 'true' },
    /oversold/,
    "plan.uses.includes('escrow')",
  ],
  [
    'forgets the escrow that its pending writes may take',
    { file: 'replica/step.js', find: 'tentative.promised.of(self, debit.counter)', replace: '0' },
    /was guaranteed/,
    "plan.uses.includes('escrow')",
  ],
  [
    'takes writes under a lease that has ended',
    {
      file: 'machine/execute.js',
      find: 'value === undefined ? endedLease(condition.fence) : undefined',
      replace: 'undefined',
    },
    /(committed|taken) under lease/,
    "plan.uses.includes('leases')",
  ],
  [
    'never passes',
    {
      file: 'consensus/policy.js',
      find: 'function shouldPass(',
      replace: 'function shouldPass() {} function unused(',
    },
    /did not decide/,
  ],
  [
    'does not say all that its blocks follow',
    {
      file: 'replica/feeds.js',
      find: '{ followed: other.seq }',
      replace: '{ followed: other.seq + 1 }',
    },
    /which came before it|blocks that it does not follow|its clock is out of order/,
  ],
  [
    'keeps its key after a removal',
    { file: 'replica/space-key.js', find: "[...feeds].sort().join('')", replace: "''" },
    /a removed member can open/,
    "plan.uses.includes('mail') && plan.kind === 'administered'",
  ],
  [
    'never asks for a parcel that is withheld',
    {
      file: 'sync/mailbox/mailbox.js',
      find: 'await packer.sendLetter({ isPlea: true });',
      replace: '',
    },
    /share a folder, and did not decide/,
    "plan.uses.includes('mail') && plan.kind === 'steady'",
  ],
  [
    'commits a version of a file that is on one disk',
    { file: 'files/custody.js', find: 'this.#parts.catalog.settings.copies', replace: '1' },
    /took its place with its chunks on 1/,
    "plan.uses.includes('files')",
  ],
  [
    'drops the loser of two edits to a file',
    {
      file: 'files/catalog/settling.js',
      find: "offer.kind === 'deleted' || offer.minorOf",
      replace: 'true',
    },
    /was lost/,
    "plan.uses.includes('files')",
  ],
])('the simulator catches a replica that %s', async (_, mutation, complaint, suits) => {
  const failure = await withMutant(mutation, (dist) => firstFailure(dist, { suits }));
  expect(failure).toMatch(complaint);
});
