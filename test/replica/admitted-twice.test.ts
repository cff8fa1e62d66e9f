// One key that two inviters admitted while they were apart, once as a witness and once as a full member.
import { expect, test } from 'vitest';
import { systemEnvironment } from '../../src/base/environment.ts';
import type { Role } from '../../src/consensus/records.ts';
import { allState } from '../../src/machine/keys.ts';
import { rebuild } from '../../src/replica/recovery/rebuild.ts';
import { everyone } from '../../src/services/bounds/needs.ts';
import { MemoryStore } from '../../src/storage/memory-store.ts';
import { asPlainObject } from '../../src/storage/store.ts';
import { fetchSnapshot } from '../../src/sync/fetch.ts';
import { SyncSession } from '../../src/sync/session.ts';
import { converge, exchange, linkPair, Member, memorySpace } from '../support/memory-space.ts';

/** `a` commits alone, so its admission is the one that holds. `b` knows only its own. */
async function admittedTwice(committed: Role, rejected: Role) {
  const [a, b] = (await memorySpace([5, 1])) as [Member, Member];
  await a.db.put('k', 'old');
  await converge([a, b]);
  const joiner = await new Member(a.parts.space, 'van').restart();
  const { publicKey } = joiner.parts.signer;
  for (const [{ replica }, role] of [
    [a, committed],
    [b, rejected],
  ] as const) {
    const secret = await replica.issueInvitation({ weight: 1, role }, 60_000);
    await replica.redeemInvitation({ secret, name: 'van', publicKey });
  }
  await a.db.put('k', 'new');
  return { a, b, joiner };
}

async function stateRows({ replica }: Member) {
  const view = replica.view();
  return view.committed.page({ ...allState, reverse: false }, 10).finally(() => view.release());
}

async function repair(member: Member, peer: Member) {
  const { self, space } = member.replica;
  const store = asPlainObject(new MemoryStore());
  const [near, far] = linkPair();
  const answering = new SyncSession(peer, far, self);
  await fetchSnapshot(near, store, self);
  await answering.ended;
  const old = { rows: member.parts.store, self, doubt: undefined };
  await (await rebuild(old, store, space, systemEnvironment)).assignTo(self);
  return new Member(space, 'van', store).restart();
}

test.each([
  ['witness', 'writer'],
  ['writer', 'witness'],
] as const)('every member goes by the committed role: %s, not %s', async (committed, rejected) => {
  const { a, b, joiner } = await admittedTwice(committed, rejected);
  await converge([b, a]);
  const { self } = joiner.replica;
  for (const { replica } of [a, b]) {
    expect(replica.isWitness(self)).toBe(committed === 'witness');
    const keepers = await replica.inspect(({ state }) => everyone(state));
    expect(keepers.includes(self)).toBe(committed !== 'witness');
  }

  await b.replica.compact();
  await exchange(joiner, b);
  await joiner.restart();
  expect(joiner.replica.isWitness()).toBe(committed === 'witness');
  if (committed === 'witness') expect(await stateRows(joiner)).toEqual([]);
  else expect(await joiner.db.get('k')).toBe('new');
  await converge([joiner, a, b]);
});

test.each(['blocks', 'a snapshot'])(
  'a full member that learns from %s that it is a witness gives up its data',
  async (route) => {
    const { a, b, joiner } = await admittedTwice('witness', 'writer');
    await exchange(joiner, b);
    const receipt = await joiner.db.put('mine', 1);
    if (route === 'a snapshot') await a.replica.compact();
    await converge([joiner, a, b]);
    expect(await joiner.db.status()).toMatchObject({ witness: true, alarms: [] });
    await expect(joiner.db.get('k')).rejects.toThrow('van is a witness');
    const rejection = { status: 'rejected', reason: 'van is a witness, and may not write' };
    expect(receipt.toJSON()).toMatchObject(rejection);
    await joiner.restart();
    for (const { db } of [joiner, a])
      expect((await db.receipt(receipt.id))?.toJSON()).toMatchObject(rejection);
    expect((await joiner.db.status()).rejections).toBe(1);
    expect(await stateRows(joiner)).toEqual([]);
    expect((await joiner.db.verify()).problems).toEqual([]);
    await exchange(joiner, a);
  },
);

test('a witness keeps none of the data that it took before its admission', async () => {
  const { a, joiner } = await admittedTwice('witness', 'writer');
  const blocks = await a.blocks();
  const admission = blocks.findLastIndex((block) => block.decodeRecords()[0]?.kind === 'admit');
  await joiner.replica.receive(blocks.slice(0, admission));
  expect(await stateRows(joiner)).not.toEqual([]);
  await a.replica.compact();
  await exchange(joiner, a);
  expect(await stateRows(joiner)).toEqual([]);
});

test('a witness that is committed as a full member asks for a repair, which brings the data', async () => {
  const { a, b, joiner } = await admittedTwice('writer', 'witness');
  await exchange(joiner, b);
  await converge([joiner, a, b]);
  await joiner.restart();
  expect((await joiner.db.status()).alarms).toEqual([expect.stringContaining('quorate repair')]);
  await expect(joiner.db.get('k')).rejects.toThrow('quorate repair');
  await expect(joiner.db.put('k', 1)).rejects.toThrow('quorate repair');

  const repaired = await repair(joiner, b);
  expect(await repaired.db.get('k')).toBe('new');
  await repaired.db.put('k', 'newer');
  await converge([repaired, a, b]);
  expect(await a.db.committed.get('k')).toBe('newer');
  expect((await repaired.db.status()).alarms).toEqual([]);
});
