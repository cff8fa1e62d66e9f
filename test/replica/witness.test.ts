import { expect, test } from 'vitest';
import type { Retention } from '../../src/replica/retention.ts';
import { admit, converge, exchange, type Member, memorySpace } from '../support/memory-space.ts';

async function twoAndAWitness(retention?: Partial<Retention>) {
  const [a, b] = (await memorySpace([1, 1], 'resilient', undefined, retention)) as [Member, Member];
  await a.db.put('early', 'secret before');
  await converge([a, b]);
  const witness = await admit(a, 'w', 'witness');
  await converge([a, b, witness]);
  return { a, b, witness };
}

async function storedOn({ replica }: Member) {
  const view = replica.view();
  const rows = await view.committed.page({ gte: '\x00', lt: '\xff', reverse: false }, 100_000);
  view.release();
  return rows.map(([key, value]) => key + Buffer.from(value).toString('latin1')).join('');
}

test('a witness makes a quorum, hands a commit to the one that missed it, and then keeps none of it', async () => {
  const { a, b, witness } = await twoAndAWitness();
  expect(await storedOn(witness)).not.toContain('secret');
  const receipt = await a.db.put('late', 'secret after');
  await exchange(a, witness);
  expect(receipt.status).toBe('committed');

  await witness.restart();
  await exchange(a, witness);
  expect(await storedOn(witness)).toContain('secret after');
  const reading = b.db.fresh.get('late');
  await exchange(b, witness);
  expect(await reading).toBe('secret after');

  for (const member of [a, b, a]) await exchange(member, witness);
  expect(await storedOn(witness)).not.toContain('secret');
  expect(await witness.db.status()).toMatchObject({ witness: true, keys: 0, alarms: [] });
  expect((await witness.db.verify()).problems).toEqual([]);
});

test('a witness that joins is given what a voter still lacks', async () => {
  const [a, b, c] = (await memorySpace([1, 1, 1])) as [Member, Member, Member];
  await a.db.put('k', 'missed');
  await exchange(a, c);
  const witness = await admit(a, 'w', 'witness');
  await exchange(b, witness);
  expect(await b.db.committed.get('k')).toBe('missed');
});

test('past its limit a witness waits for one member only, and sends the other to it', async () => {
  const { a, b, witness } = await twoAndAWitness({ witnessLogBytes: 0 });
  for (const value of [1, 2, 3]) {
    await a.db.put('k', value);
    await exchange(a, witness);
  }
  await expect(exchange(b, witness)).rejects.toThrow(
    'must first sync with a member that keeps the data',
  );
  await converge([b, a, witness]);
  expect(await b.db.committed.get('k')).toBe(3);
});

test('a witness neither reads nor writes, and no role changes to or from it', async () => {
  const { a, witness } = await twoAndAWitness();
  await expect(witness.db.get('early')).rejects.toThrow('w is a witness');
  await expect(witness.db.bounds.read('n', { within: 1 })).rejects.toThrow('w is a witness');
  await expect(witness.db.log().next()).rejects.toThrow('w is a witness');
  await expect(witness.db.put('k', 1)).rejects.toMatchObject({ code: 'REJECTED' });
  await expect(a.db.members.setRole('w', 'writer')).rejects.toThrow('invite it anew');
  await expect(a.db.members.setRole('m1', 'witness')).rejects.toThrow('invite it anew');
  const leaving = await witness.db.members.leave();
  await exchange(witness, a);
  expect(await leaving.outcome).toEqual({ status: 'committed' });
});

test('a lease runs out where only a witness votes', async () => {
  const { a, b, witness } = await twoAndAWitness();
  await a.db.members.setQuorum('primary:w');
  await a.db.submit({ then: [{ lease: 'job', ttlMs: 100, owner: 'a' }] });
  await converge([a, b, witness]);
  await expect
    .poll(() => exchange(a, witness).then(() => a.db.leases.list()), { timeout: 5_000 })
    .toEqual([]);
});
