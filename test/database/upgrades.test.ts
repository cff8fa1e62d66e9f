import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { firstRelease, thisSoftware } from '../../src/consensus/software.ts';
import { create, repair, restore } from '../../src/index.ts';
import { execute } from '../../src/machine/execute.ts';
import { committedBy, rejected } from '../../src/machine/outcome.ts';
import type { Ledger } from '../../src/replica/ledger.ts';
import { greetAsDialler, greetAsListener } from '../../src/sync/greeting.ts';
import {
  admit,
  converge,
  exchange,
  linkPair,
  Member,
  memorySpace,
} from '../support/memory-space.ts';
import { collect, dataOf, failure, serving, settle, sync, workspace } from '../support/spaces.ts';

/** Three voters on software that has only edition 1. */
const oldSpace = async () =>
  (await memorySpace([1, 1, 1], 'resilient', undefined, undefined, firstRelease)) as [
    Member,
    Member,
    Member,
  ];

const install = (member: Member, software = thisSoftware) => {
  Object.assign(member.parts, { software });
  return member.restart();
};

async function greet(caller: Member, called: Member) {
  const [near, far] = linkPair();
  const ends = [greetAsDialler(near, caller), greetAsListener(far, called)];
  await Promise.allSettled(ends);
  for (const channel of await Promise.all(ends)) channel.close();
}

const upgradeAt = async ({ db }: Member) => (await db.status()).upgrade;

test('the version that is announced is that of the package', () => {
  const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect(thisSoftware.version).toBe(manifest.version);
});

describe('an upgrade', () => {
  test('waits for every member, and names those that it waits for', async () => {
    const [a, b, c] = await oldSpace();
    await install(a);
    expect(await upgradeAt(a)).toEqual({ edition: 2, state: 'waiting', waitingFor: ['m1', 'm2'] });
    await expect(a.db.upgrade()).rejects.toMatchObject(failure('REJECTED', 'm1 and m2 have not'));

    // The announcement of m2 reaches m0 through a member that cannot read it.
    await install(c);
    await exchange(c, b);
    await exchange(b, a);
    expect((await upgradeAt(a))?.waitingFor).toEqual(['m1']);
    await install(b);
    await exchange(b, a);
    expect(await upgradeAt(a)).toMatchObject({ state: 'possible' });
    expect(await a.db.upgrade({ check: true })).toEqual({ edition: 2, leftBehind: [] });
    expect((await a.db.status()).pending).toBe(0);

    const { receipt } = await a.db.upgrade();
    expect((await a.db.upgrade()).receipt?.id).toBe(receipt?.id);
    expect(await a.db.status()).toMatchObject({ edition: 1, upgrade: { state: 'pending' } });
    await converge([a, b, c]);
    expect(receipt?.status).toBe('committed');
    for (const { db } of [a, b, c]) expect(await db.status()).toMatchObject({ edition: 2 });
    expect(await upgradeAt(a)).toBeUndefined();
    expect(await a.db.upgrade()).toEqual({ edition: 2, leftBehind: [] });
    expect((await collect(c.db.log())).at(-1)).toMatchObject({ kind: 'edition', edition: 2 });
  });

  test('no longer counts on a member that has gone back to older software', async () => {
    const [a, b, c] = await oldSpace();
    for (const member of [a, b, c]) await install(member);
    for (const member of [b, c]) await exchange(member, a);
    expect(await upgradeAt(a)).toMatchObject({ state: 'possible' });
    await install(c, firstRelease);
    await c.db.put('k', 1);
    await exchange(c, a);
    expect((await upgradeAt(a))?.waitingFor).toEqual(['m2']);
  });

  test('goes by the handshake of a reader that has gone back, as it signs nothing', async () => {
    const [a, b, c] = await oldSpace();
    for (const member of [a, b, c]) await install(member);
    const reader = await admit(a, 'reader', 'reader', 0);
    for (const member of [b, c]) await exchange(member, a);
    await converge([a, b, c, reader]);
    for (const [remoteSoftware, waitingFor] of [
      [firstRelease, ['reader']],
      [thisSoftware, []],
    ] as const) {
      const [near, far] = linkPair();
      await exchange(await install(reader, remoteSoftware), a, [near, { ...far, remoteSoftware }]);
      expect((await upgradeAt(await a.restart()))?.waitingFor).toEqual(waitingFor);
    }
  });

  test('remembers announcements through compaction, and asks again for those that a snapshot lost', async () => {
    const [a, b, c] = await oldSpace();
    await install(c);
    await c.db.put('k', 1);
    await converge([b, c]);
    await b.db.compact();
    await install(a);
    await exchange(a, b);
    expect((await upgradeAt(a))?.waitingFor).toEqual(['m1', 'm2']);
    await exchange(a, c);
    await a.db.compact();
    await a.restart();
    expect((await upgradeAt(a))?.waitingFor).toEqual(['m1']);
  });

  test('leaves a member behind, whose offline writes commit once it is updated', async () => {
    const [a, b, c] = await oldSpace();
    await c.db.put('seat', 'c', { ifAbsent: true, id: 'claim' });
    await c.db.add('count', 1, { id: 'count' });
    for (const member of [a, b]) await install(member);
    await exchange(a, b);
    expect((await a.db.upgrade({ leaveBehind: ['m2'] })).leftBehind).toEqual(['m2']);
    await a.db.put('seat', 'a');
    await converge([a, b]);
    expect((await b.db.status()).leftBehind).toEqual([{ name: 'm2', version: '0.1.0' }]);

    await expect(exchange(c, a)).rejects.toMatchObject(failure('NEWER_VERSION', 'Update Quorate'));
    expect((await c.db.status()).edition).toBe(1);
    await expect(install(b, firstRelease)).rejects.toMatchObject(failure('NEWER_VERSION'));
    await install(b);

    await install(c);
    await converge([a, b, c]);
    for (const { db } of [a, b, c]) {
      expect(await dataOf(db)).toEqual({ count: 1, seat: 'a' });
      expect((await db.status()).leftBehind).toBeUndefined();
    }
    expect(await collect(c.db.rejections())).toMatchObject([
      { id: 'claim', code: 'must-be-absent', key: 'seat' },
    ]);
  });

  test('promises older software only what holds for it', async () => {
    const [a, b, c] = await oldSpace();
    for (const member of [a, b]) await install(member);
    await exchange(a, b);
    await a.db.upgrade({ leaveBehind: ['m2'] });
    await converge([a, b]);
    await expect(greet(c, a)).rejects.toThrow('Update Quorate on m2. Nothing is lost');
    await a.db.members.remove('m2');
    await converge([a, b]);
    await expect(greet(c, a)).rejects.toThrow('Update Quorate on m2. It is no longer a member');
    const unknown = await install(new Member(a.parts.space, 'restored'), firstRelease);
    await expect(greet(unknown, a)).rejects.toThrow('on that device, and try again.');
  });

  test('goes no further than the edition that is asked for, as a shard needs', async () => {
    const [a, b, c] = await oldSpace();
    await install(a, { version: '0.3.0', edition: 3 });
    for (const member of [b, c]) await exchange(await install(member), a);
    const upgrade = await a.replica.upgrade({ edition: 2, leaveBehind: (lagging) => lagging });
    expect(upgrade).toMatchObject({ edition: 2, leftBehind: [] });
    await converge([a, b, c]);
    expect(c.replica.edition).toBe(2);
  });

  test('is refused if those that remain are no quorum, or its author is no admin', async () => {
    const [a, b] = await oldSpace();
    await install(a);
    await expect(a.db.upgrade({ leaveBehind: ['m1', 'm2'] })).rejects.toMatchObject(
      failure('REJECTED', 'not a quorum'),
    );
    await expect(a.db.upgrade({ leaveBehind: ['m9'] })).rejects.toMatchObject(
      failure('INVALID_INPUT', 'no member named "m9"'),
    );
    await expect(a.db.upgrade({ leaveBehind: 'm1' as never })).rejects.toMatchObject(
      failure('INVALID_INPUT', 'must be an array'),
    );
    await a.db.members.setRole('m1', 'writer');
    await install(b);
    await converge([a, b]);
    await expect(b.db.upgrade({ leaveBehind: ['m2'] })).rejects.toMatchObject(
      failure('REJECTED', 'only an admin'),
    );
  });

  test('is rejected if a member that it did not know of is admitted first', async () => {
    const [a, b, c] = await oldSpace();
    for (const member of [a, b, c]) await install(member);
    for (const member of [b, c]) await exchange(member, a);
    const { receipt } = await a.db.upgrade();
    const late = await admit(b, 'late', 'writer', 0);
    await converge([b, c, late]);
    await converge([a, b, c]);
    expect(receipt?.reason).toMatch(/^late has not announced support for edition 2/);
    expect(await a.db.status()).toMatchObject({ edition: 1, upgrade: { state: 'possible' } });
    await a.db.upgrade();
    await converge([a, b, c, late]);
    expect((await late.db.status()).edition).toBe(2);
  });

  test('keeps older software out once it is rejected, as its record stays in the log', async () => {
    const [a, b, c] = await oldSpace();
    for (const member of [a, b, c]) await install(member);
    for (const member of [b, c]) await exchange(member, a);
    const { receipt } = await a.db.upgrade();
    const late = await install(await admit(b, 'late', 'writer', 0), firstRelease);
    await late.db.put('k', 1);
    await converge([b, c, late]);
    await converge([a, b, c]);
    expect(receipt?.status).toBe('rejected');
    for (const member of [a, await b.restart()]) {
      await expect(greet(late, member)).rejects.toMatchObject(failure('NEWER_VERSION'));
      expect(await member.db.status()).toMatchObject({
        edition: 1,
        leftBehind: [{ name: 'late' }],
      });
    }
  });

  test('brings the rows of every feature under the digest', { tags: 'slow' }, async () => {
    const here = workspace();
    const a = here.keep(await create(here.path('a'), { name: 'a', edition: 1 }));
    await a.collection('users', { indexes: { age: 'age' } });
    await a.put('users/1', { age: 3 }, { id: 'first' });
    await a.put('stock', 9);
    await a.escrow.take('stock', 4);
    await a.leases.acquire('room', { ttlMs: 600_000 });
    const b = await here.join('b', a);
    await settle(a, b);
    await a.upgrade();
    await a.put('users/2', { age: 4 }, { id: 'second' });
    await settle(a, b);
    await a.compact();
    await a.backup(here.path('a.backup'));
    const others = [
      await here.join('c', a),
      here.keep(await restore(here.path('d'), here.path('a.backup'), { name: 'd' })),
    ];
    await settle(a, b, ...others);
    for (const db of [a, b, ...others]) {
      expect(await db.status()).toMatchObject({ edition: 2, alarms: [] });
      expect((await db.verify()).problems).toEqual([]);
    }
  });
});

test('a space starts at the newest edition, or at one that is asked for', async () => {
  const here = workspace();
  expect((await (await here.create('a')).status()).edition).toBe(2);
  for (const edition of [0, 3, 1.5, '1' as never])
    await expect(create(here.path('b'), { name: 'b', edition })).rejects.toMatchObject(
      failure('INVALID_INPUT', 'from 1 to 2'),
    );
});

describe('replicas that give a write different meanings', () => {
  test('say so in the sync in which it commits, though their data is the same', async () => {
    const [a, b] = (await memorySpace([1, 1])) as [Member, Member];
    const altered: typeof execute = async (...given) => ({
      ...(await execute(...given)),
      outcome: committedBy(1),
    });
    Object.assign(b.parts, { execute: altered, software: { version: '0.2.7', edition: 2 } });
    await b.restart();
    await a.db.put('k', 1);
    const error = await exchange(a, b).catch((error) => error);
    const { slot, digest, alarms } = await a.db.status();
    expect(error).toMatchObject(failure('DIVERGED', `after slot ${slot}`));
    for (const version of ['m0 (Quorate 0.2.0)', 'm1 (Quorate 0.2.7)'])
      expect(error.message).toContain(version.replace('0.2.0', thisSoftware.version));
    expect(alarms).toEqual([expect.stringContaining('have diverged')]);
    expect((await b.db.status()).digest).toBe(digest);
    expect((await b.db.verify()).ok).toBe(true);
  });

  test('say so through a bundle too, and a repair mends one', { tags: 'slow' }, async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    await b.put('other', 'b', { id: 'swap' });
    await a.put('seat', 'a3');
    // A directory has no way to be given other software, so the running machine's is replaced.
    const { machine } = await a.replica.inspect(({ state }) => state as unknown as Ledger);
    const misjudging: typeof execute = (transaction, ...rest) =>
      transaction.id === 'swap'
        ? { outcome: rejected({ code: 'lock-given-up' }), changes: new Map() }
        : execute(transaction, ...rest);
    Object.assign(machine.parts, { execute: misjudging });
    await expect(sync(a, b)).rejects.toMatchObject(failure('DIVERGED'));
    expect((await b.receipt('swap'))?.status).toBe('committed');

    await a.writeBundle(here.path('a.bundle'));
    await expect(b.readBundle(here.path('a.bundle'))).rejects.toThrow('have diverged');

    await b.put('offline', 1);
    await b.close();
    const result = await serving(a, (address) => repair(here.path('b'), address));
    expect(result).toMatchObject({ formerName: undefined, overturned: ['swap'] });
    const mended = await here.open('b');
    await settle(mended, a);
    expect(await collect(mended.rejections())).toMatchObject([{ id: 'swap' }]);
    for (const db of [a, mended]) {
      expect(await dataOf(db)).toEqual({ offline: 1, seat: 'a3' });
      expect(await db.status()).toMatchObject({ alarms: [] });
    }
  });

  test.for(['directly', 'by mail'])(
    'fail a sync with a mailbox, until the repaired one is heard from %s',
    { tags: 'slow' },
    async (route) => {
      const here = workspace();
      const [a, b] = await here.space(['a', 'b']);
      const box = pathToFileURL(here.path('box')).href;
      await b.put('other', 'b', { id: 'swap' });
      const { machine } = await a.replica.inspect(({ state }) => state as unknown as Ledger);
      const misjudging: typeof execute = () => ({
        outcome: rejected({ code: 'lock-given-up' }),
        changes: new Map(),
      });
      Object.assign(machine.parts, { execute: misjudging });
      await expect(sync(a, b)).rejects.toMatchObject(failure('DIVERGED'));
      await b.sync(box);
      await expect(a.sync(box)).rejects.toMatchObject(failure('DIVERGED'));

      await b.close();
      await serving(a, (address) => repair(here.path('b'), address));
      const mended = await here.open('b');
      await (route === 'directly' ? sync(mended, a) : mended.sync(box));
      const reopened = await here.reopen(a);
      expect((await reopened.sync(box)).skipped).toEqual([]);
      await mended.sync(box);
      for (const db of [reopened, mended]) expect((await db.status()).alarms).toEqual([]);
    },
  );
});
