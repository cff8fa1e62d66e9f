// Changes of membership, loans and dynamic voting, on real directories.
import { describe, expect, test } from 'vitest';
import { Signer } from '../../src/base/crypto.ts';
import { type Database, RemovedError } from '../../src/index.ts';
import { converge, exchange, linkPair, type Member, memorySpace } from '../support/memory-space.ts';
import { collect, dataOf, failure, settle, sync, weightsAt, workspace } from '../support/spaces.ts';

const holders = async (db: Database) =>
  (await db.members.list()).members.flatMap(({ name, lentTo }) =>
    lentTo ? `${name} to ${lentTo}` : [],
  );

function unlessRemoved(error: unknown) {
  if (!(error instanceof RemovedError)) throw error;
}

describe('changes', () => {
  test('a new weight counts from the next slot, and concurrent changes and writes all take effect', async () => {
    const [a, b, c] = await workspace().space(['a', 'b', 'c']);
    const receipts = [
      await a.members.setWeight('a', 5),
      await b.members.setWeight('c', 0),
      await c.put('k', 1),
    ];
    expect((await a.put('early', 1)).status).toBe('tentative');
    await settle(a, b, c);
    expect(receipts.map(({ status }) => status)).toEqual(Array(3).fill('committed'));
    for (const db of [a, b, c]) expect(await weightsAt(db)).toEqual({ a: 5, b: 1, c: 0 });
    expect((await a.put('alone', 1)).status).toBe('committed');
  });

  test('none may leave the space without a voter or an admin, alone or together', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const weights = [await a.members.setWeight('a', 0), await b.members.setWeight('b', 0)];
    const roles = [await a.members.setRole('a', 'writer'), await b.members.setRole('b', 'writer')];
    await settle(a, b);
    expect(weights.flatMap(({ reason }) => reason ?? [])).toEqual([
      expect.stringContaining('no voter'),
    ]);
    expect(roles.flatMap(({ reason }) => reason ?? [])).toEqual([
      expect.stringContaining('no admin'),
    ]);
    const voter = (await weightsAt(a)).a ? a : b;
    await expect(voter.members.leave()).rejects.toMatchObject(failure('REJECTED', 'no voter'));
    await expect(a.members.remove('z')).rejects.toMatchObject(
      failure('INVALID_INPUT', 'no member named "z"'),
    );
  });

  test('of two admins that remove each other, one stays', async () => {
    const [a, b, c] = await workspace().space(['a', 'b', 'c']);
    const receipts = [await a.members.remove('b'), await b.members.remove('a')];
    for (const db of [a, b]) await sync(db, c).catch(unlessRemoved);
    expect(receipts.map(({ status }) => status)).toEqual(['committed', 'rejected']);
    await settle(a, c);
    expect(await weightsAt(c)).toEqual({ a: 1, c: 1 });
  });

  test('a removed member is told why, and keeps the content of its rejected writes', async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    await a.members.remove('c');
    await settle(a, b);
    const late = await c.put('late', 1);
    const reason = 'c was removed from the space by a';
    await expect(sync(c, b)).rejects.toMatchObject(failure('REMOVED', reason));
    expect(await late.outcome).toEqual({ status: 'rejected', reason });
    await expect(sync(a, c)).rejects.toMatchObject(failure('REMOVED', reason));

    const again = await here.reopen(c);
    await expect(again.put('later', 1)).rejects.toMatchObject(failure('REMOVED', reason));
    expect(await collect(again.rejections())).toMatchObject([
      { id: late.id, reason, transaction: { then: [{ put: 'late', value: 1 }] } },
    ]);
    for (const db of [a, b, again]) expect(await db.get('late')).toBeUndefined();
    expect((await b.members.list()).removed).toEqual([{ name: 'c', reason }]);
  });

  test('one of two leaves, with its last write, and the other goes on alone', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const receipts = [await b.put('last', 1), await b.members.leave()];
    await sync(b, a);
    expect(receipts.map(({ status }) => status)).toEqual(['committed', 'committed']);
    expect((await b.status()).stopped).toMatchObject(failure('REMOVED', 'b has left'));
    await a.put('alone', 2);
    expect(await dataOf(a)).toEqual({ last: 1, alone: 2 });
  });

  test('roles bind even a member that has not heard of its own', async () => {
    const here = workspace();
    const [a, b, c] = await here.space(['a', 'b', 'c']);
    const reader = await here.join('r', a, { weight: 0, role: 'reader' });
    await expect(reader.put('k', 1)).rejects.toMatchObject(failure('REJECTED', 'r is a reader'));
    await a.members.setRole('b', 'writer');
    await a.members.setRole('c', 'reader');
    await settle(a, b);
    for (const attempt of [() => b.invite(), () => b.members.remove('a')])
      await expect(attempt()).rejects.toMatchObject(failure('REJECTED', 'only an admin'));

    const unaware = [await c.put('c', 1), await c.members.setWeight('c', 9)];
    await b.put('b', 1);
    await settle(a, b, c, reader);
    for (const db of [a, b, c, reader]) {
      expect(await dataOf(db)).toEqual({ b: 1 });
      for (const { id } of unaware)
        expect((await db.receipt(id))?.reason).toContain('c is a reader');
    }
  });
});

describe('loans', () => {
  test('a holder commits without the lender, across a restart, until it returns the seat', async () => {
    const here = workspace();
    const [a, lender] = await here.space(['a', 'b']);
    await lender.members.lend('a');
    await sync(lender, a);
    const holder = await here.reopen(a);
    expect(await holders(holder)).toEqual(['b to a']);
    expect((await holder.put('alone', 1)).status).toBe('committed');

    await expect(lender.members.return('b')).rejects.toMatchObject(
      failure('REJECTED', 'does not hold'),
    );
    await holder.members.return('b');
    const waiting = await holder.put('together', 2);
    expect(waiting.status).toBe('tentative');
    await settle(holder, lender);
    expect([waiting.status, await holders(lender)]).toEqual(['committed', []]);
  });

  test('a seat on its way has no holder, and comes home when its holder is removed', async () => {
    const [a, b, c] = await workspace().space(['a', 'b', 'c']);
    await b.members.lend('c');
    await expect(b.members.lend('a')).rejects.toMatchObject(
      failure('REJECTED', 'c holds this seat'),
    );
    const removal = await a.members.remove('c');
    await sync(a, b);
    expect(removal.status).toBe('tentative');
    await sync(a, c);
    await sync(a, b);
    expect([removal.status, await holders(b)]).toEqual(['committed', []]);
    const write = await b.put('k', 1);
    await sync(a, b);
    expect(write.status).toBe('committed');
  });
});

test('with dynamic voting five voters outlive the loss of two and then a third, and weight comes back', {
  tags: 'slow',
}, async () => {
  const all = await workspace().space(['a', 'b', 'c', 'd', 'e']);
  const [a, b, c] = all;
  await a.members.setDynamicVoting(5);
  await settle(...all);
  for (let slot = 0; slot < 7; slot++) {
    await a.add('n', 1);
    await settle(a, b, c);
  }
  expect(await weightsAt(a)).toEqual({ a: 1, b: 1, c: 1, d: 0, e: 0 });
  await a.add('n', 1);
  await sync(a, b);
  expect(await dataOf(b)).toEqual({ n: 8 });
  await settle(...all);
  for (const db of all) expect(await weightsAt(db)).toEqual({ a: 1, b: 1, c: 1, d: 1, e: 1 });
});

// Found by the simulator: setting one aside and taking it back made another look absent, without end.
test('dynamic voting comes to rest in an idle space', async () => {
  const all = await memorySpace([5, 1, 1, 1, 1]);
  const [hub, ...spokes] = all as [Member, ...Member[]];
  await hub.db.members.setDynamicVoting(5);
  for (let slot = 0; slot < 7; slot++) await hub.db.add('n', 1);
  const lap = async () => {
    for (const spoke of spokes) await exchange(spoke, hub);
    return (await hub.db.status()).slot;
  };
  await hub.db.members.setWeight('m0', 6);
  for (let i = 0; i < 3; i++) await lap();
  expect(await lap()).toBe(await lap());
});

test('neither an unused invitation nor a joiner that never catches up holds up a commit', async () => {
  const [a] = (await memorySpace([1])) as [Member];
  await a.db.invite({ weight: 9 });
  const secret = await a.replica.issueInvitation({ weight: 9 }, 60_000);
  await a.replica.redeemInvitation({
    secret,
    name: 'late',
    publicKey: new Signer(new Uint8Array(32)).publicKey,
  });
  expect((await a.db.put('k', 1)).status).toBe('committed');
  expect((await a.db.status()).joining).toEqual([{ name: 'late', weight: 9 }]);
  // Found by the simulator: the seat would have been stuck with it.
  await expect(a.db.members.lend('late')).rejects.toThrow('not final yet');
  expect((await a.db.members.remove('late')).status).toBe('committed');
});

test('a loan whose sync is cut off at any message never has two holders', async () => {
  const endings = new Set<string>();
  for (let allowed = 0; allowed < 5; allowed++) {
    const [lender, holder, third] = (await memorySpace([1, 1, 1])) as [Member, Member, Member];
    await lender.db.members.lend('m1');
    const [near, far] = linkPair();
    let sent = 0;
    const send = (message: Uint8Array) => (sent++ < allowed ? near.send(message) : near.close());
    await exchange(lender, holder, [{ ...near, send }, far]).catch((error) =>
      expect(error.code).toBe('PEER_UNREACHABLE'),
    );
    const [byLender, byHolder] = [await lender.db.put('k', 0), await holder.db.put('k', 1)];
    await exchange(lender, third);
    expect(byLender.status).toBe('tentative');
    endings.add(byHolder.status);
    await converge([lender, holder, third]);
    expect(await dataOf(lender.db)).toEqual(await dataOf(holder.db));
  }
  expect([...endings]).toEqual(['tentative', 'committed']);
});

test('a removed member that is brought many later slots holds ballots for no more than any other', async () => {
  const [a, b] = (await memorySpace([2, 1])) as [Member, Member];
  await a.db.members.remove('m1');
  for (let slot = 0; slot < 20; slot++) await a.db.put('k', slot);
  await b.replica.receive(await a.blocks(b));
  expect(b.replica.halt?.code).toBe('REMOVED');
  expect(b.replica.queues.openSlots).toBeLessThanOrEqual(9);
  await b.restart();
  expect(b.replica.queues.openSlots).toBeLessThanOrEqual(9);
  expect(b.replica.log.heads).toEqual(a.replica.log.heads);
});
