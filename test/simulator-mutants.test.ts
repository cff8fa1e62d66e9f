// A simulator that passes proves little unless it fails on broken code. These break the replica.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { ClassicLevel } from 'classic-level';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LevelStore } from '../src/store/level-store.ts';
import { importFrom, type Mutation, withMutant } from './support/mutant.ts';

/** In a process of its own, as a broken replica may leave promises rejected. */
async function firstFailure(dist: string, tamper = 'undefined') {
  const script = `
    const { simulate } = await import(process.argv[1]);
    for (let seed = 1; seed <= 400; seed++) {
      const { failure } = await simulate(seed, ${tamper});
      if (failure !== undefined) process.exit(void console.log(seed, failure));
    }`;
  const module = pathToFileURL(join(dist, 'sim/faults/run.js')).href;
  return (
    await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, module])
  ).stdout;
}

const flush = 'await this.#parts.store.write(batch);';

test.each<[string, Mutation, RegExp]>([
  [
    'answers callers before the flush',
    { file: 'replica/loop.js', find: flush, replace: `this.updates.answer(); ${flush}` },
    /gone after a restart|does not show its own write|never decided/,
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
      file: 'state/execute.js',
      find: '(await rangeDigest(state, range)) === digest',
      replace: 'true',
    },
    /guests are aboard/,
  ],
  [
    'skips the check of a read',
    { file: 'state/execute.js', find: 'sha256(value) === condition.digest', replace: 'true' },
    /where its transfers make|what applied to it/,
  ],
  [
    'applies an id twice',
    { file: 'state/execute.js', find: 'earlier !== undefined', replace: 'false' },
    /were counted/,
  ],
  [
    'answers a fresh read without a quorum',
    { file: 'database/local-backend.js', find: 'fate.final', replace: 'fate' },
    /no serial order/,
  ],
  [
    'sends without a window',
    { file: 'sync/outbox.js', find: 'this.#bytesInFlight >= windowBytes', replace: 'false' },
    /on their way over one connection/,
  ],
  [
    'goes on voting with a seat that it has lent',
    {
      file: 'protocol/policy.js',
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
    { file: 'store/key-filter.js', find: 'filter.add(key);', replace: ';' },
    /different data|does not verify|where its transfers make|were counted|what applied to it/,
  ],
  [
    'shows a tentative view that it has not kept up',
    { file: 'replica/publisher.js', find: 'ledger.tentative.isSettled ?', replace: 'true ?' },
    /does not show its own write|in the tentative view/,
  ],
  [
    'lets a second document into a unique index',
    { file: 'state/indexing.js', find: 'holder !== undefined && holder !== key', replace: 'false' },
    /share an address/,
  ],
  [
    'keeps three times its allowance from a reader',
    { file: 'bounds/weights.js', find: 'allowance, part = 1)', replace: 'allowance, part = 3)' },
    /numerical error|gives the counter/,
  ],
  [
    'takes any old report for a recent one',
    {
      file: 'bounds/grapevine.js',
      find: 'stamp === undefined || this.#isSince(stamp, mark)',
      replace: 'true',
    },
    /is stale|gives the counter/,
  ],
  [
    'reads past its order error',
    { file: 'bounds/reading.js', find: 'exceeded === undefined', replace: 'true' },
    /order error|is stale|went back/,
  ],
  [
    'does not wait for a session',
    { file: 'bounds/session-token.js', find: 'absent.length > 0', replace: 'false' },
    /its session/,
  ],
  [
    'lets others spend what is in escrow',
    { file: 'state/escrow.js', find: "typeof free === 'number' && free >= 0", replace: 'true' },
    /oversold/,
  ],
  [
    'forgets the escrow that its pending writes may take',
    { file: 'replica/step.js', find: 'tentative.promised.of(self, debit.counter)', replace: '0' },
    /was guaranteed/,
  ],
  [
    'takes writes under a lease that has ended',
    {
      file: 'state/execute.js',
      find: 'value === undefined ? endedLease(condition.fence) : undefined',
      replace: 'undefined',
    },
    /committed under lease/,
  ],
  [
    'never passes',
    {
      file: 'protocol/policy.js',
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
    /which came before it|blocks that it does not follow/,
  ],
  [
    'keeps its key after a removal',
    { file: 'replica/space-key.js', find: "[...feeds].sort().join('')", replace: "''" },
    /a removed member can open/,
  ],
  [
    'never asks for a parcel that is withheld',
    {
      file: 'sync/mailbox/mailbox.js',
      find: 'await packer.sendLetter({ isPlea: true });',
      replace: '',
    },
    /share a folder, and did not decide/,
  ],
])('the simulator catches a replica that %s', async (_, mutation, complaint) => {
  const failure = await withMutant(mutation, (dist) => firstFailure(dist));
  expect(failure).toMatch(complaint);
});

test('the simulator catches a disk that skips its flushes', async () => {
  const tamper = '(world) => { for (const { disk } of world.machines) disk.skipsFlushes = true; }';
  expect(await firstFailure(join(import.meta.dirname, '../dist'), tamper)).toMatch(/not flushed/);
});

// The simulated disk stands in for LevelDB, and SIGKILL spares the system's cache: neither sees this.
test('the embedded store asks LevelDB to flush, and one that does not is caught', async () => {
  async function flushesOf(store: typeof LevelStore) {
    const path = mkdtempSync(join(tmpdir(), 'quorate-flush-'));
    onTestFinished(() => rmSync(path, { recursive: true, force: true }));
    const batch = vi.spyOn(ClassicLevel.prototype, 'batch');
    const opened = await store.open(path, { create: true });
    await opened.write(new Map());
    const write = vi.spyOn(Object.getPrototypeOf(batch.mock.results[0]?.value), '_write');
    await opened.write(new Map([['k', Uint8Array.of(1)]]));
    await opened.close();
    const flushes = write.mock.calls.map(([options]) => (options as { sync?: boolean }).sync);
    vi.restoreAllMocks();
    return flushes;
  }
  expect(await flushesOf(LevelStore)).toEqual([true]);
  await withMutant(
    { file: 'store/level-store.js', find: 'sync: true', replace: 'sync: false' },
    async (dist) => {
      const mutant = await importFrom<{ LevelStore: typeof LevelStore }>(
        dist,
        'store/level-store.js',
      );
      expect(await flushesOf(mutant.LevelStore)).toEqual([false]);
    },
  );
});
