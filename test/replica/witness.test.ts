import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import type { Database } from '../../src/index.ts';
import type { Retention } from '../../src/replica/retention.ts';
import { admit, converge, exchange, type Member, memorySpace } from '../support/memory-space.ts';
import { workspace } from '../support/spaces.ts';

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

async function commitThrough(writer: Member, others: Member[], value: number) {
  const receipt = await writer.db.put('k', value);
  await converge([writer, ...others]);
  expect(receipt.status).toBe('committed');
}

test('past its limit a witness drops what no quorum needs, and sends a member that lacks it to another', async () => {
  const { a, b, witness } = await twoAndAWitness({ witnessLogBytes: 0 });
  const reader = await admit(a, 'r', 'reader', 0);
  await converge([a, b, witness, reader]);
  for (const value of [1, 2, 3]) await commitThrough(a, [b, witness], value);
  await expect(exchange(reader, witness)).rejects.toThrow(
    'must first sync with a member that keeps the data',
  );
  await converge([reader, a, witness]);
  expect(await reader.db.committed.get('k')).toBe(3);
});

test('past its limit a witness keeps what the other voter lacks, until that one is removed', async () => {
  const { a, b, witness } = await twoAndAWitness({ witnessLogBytes: 0 });
  for (const value of [1, 2, 3]) await commitThrough(a, [witness], value);
  await exchange(b, witness);
  expect(await b.db.committed.get('k')).toBe(3);

  await a.db.put('late', 'secret after');
  await exchange(a, witness);
  expect(await storedOn(witness)).toContain('secret after');
  await a.db.members.remove('m1');
  for (const _ of [1, 2]) await exchange(a, witness);
  expect(await storedOn(witness)).not.toContain('secret');
});

test('a witness learns from its blocks what a voter that it never meets holds', async () => {
  const [a, b] = (await memorySpace([1, 1])) as [Member, Member];
  const witness = await admit(a, 'w', 'witness');
  await a.db.put('first', 'secret');
  for (const value of [1, 2, 3]) {
    await commitThrough(a, [b], value);
    await exchange(a, witness);
    await witness.restart();
  }
  await exchange(a, witness);
  expect(await storedOn(witness)).not.toContain('secret');
});

/** `a` commits with `b` and compacts. Neither `b` nor anyone else has been sent the last ballot of `a`. */
async function compactAheadOf(a: Member, b: Member) {
  const receipt = await a.db.put('k', 0);
  await a.replica.announce();
  for (const [to, from] of [
    [b, a],
    [a, b],
  ] as const) {
    await to.replica.receive(await from.blocks(to));
    await to.replica.visit(from.replica.self);
  }
  expect(receipt.status).toBe('committed');
  await a.replica.compact();
}

/** It also compacts a commit that the witness has missed, which then needs a snapshot. */
async function witnessBehindTheLog() {
  const space = await twoAndAWitness();
  const { a, b } = space;
  for (const value of [1, 2]) await commitThrough(a, [b], value);
  await exchange(a, b);
  await a.replica.compact();
  await compactAheadOf(a, b);
  return space;
}

test('a witness that catches up by a snapshot can still serve the only other survivor', async () => {
  const { a, b, witness } = await witnessBehindTheLog();
  expect((await exchange(witness, a)).snapshotPages).toBeGreaterThan(0);
  await commitThrough(a, [witness], 7);

  await exchange(b, witness);
  expect(await b.db.committed.get('k')).toBe(7);
  await commitThrough(b, [witness], 8);
});

test('so can one whose snapshot came through a mailbox that is then lost', async () => {
  const { a, b, witness } = await witnessBehindTheLog();
  const here = workspace();
  const post = (folder: string) => (db: Database) => db.sync(pathToFileURL(here.path(folder)).href);
  await post('lost')(a.db);
  expect((await post('lost')(witness.db)).snapshotPages).toBeGreaterThan(0);
  await commitThrough(a, [witness], 7);

  const receipt = await b.db.put('mine', 1);
  for (let lap = 0; lap < 4; lap++) for (const { db } of [witness, b]) await post('new')(db);
  expect(await b.db.committed.get('k')).toBe(7);
  expect(receipt.status).toBe('committed');
});

test('so can one whose snapshot came by way of a member that began with a snapshot itself', async () => {
  const { a, b, witness } = await twoAndAWitness();
  const reader = await admit(a, 'r', 'reader', 0);
  await converge([a, b, witness, reader]);
  for (const value of [1, 2]) await commitThrough(a, [b], value);
  await exchange(a, b);
  await a.replica.compact();
  await compactAheadOf(a, b);
  expect((await exchange(reader, a)).snapshotPages).toBeGreaterThan(0);
  expect((await exchange(witness, reader)).snapshotPages).toBeGreaterThan(0);
  await commitThrough(a, [witness], 7);

  await exchange(b, witness);
  expect(await b.db.committed.get('k')).toBe(7);
});

test('two witnesses that took turns can serve the one full member that is left', async () => {
  const [a, b, c] = (await memorySpace([1, 1, 1])) as [Member, Member, Member];
  const witnesses = [await admit(a, 'v', 'witness'), await admit(a, 'w', 'witness')];
  await converge([a, b, c, ...witnesses]);
  for (const [value, witness] of [...witnesses, ...witnesses].entries()) {
    await commitThrough(a, [c, witness], value);
    for (const { replica } of [a, c]) await replica.compact();
  }
  await converge([b, ...witnesses]);
  expect(await b.db.committed.get('k')).toBe(3);
});

test('a full member compacts while the witness, or the other member, is away', async () => {
  const { a, b, witness } = await twoAndAWitness({ logBytes: 0, checkpointBytes: 1 });
  for (const partner of [witness, b]) {
    for (const value of [1, 2, 3, 4, 5]) await commitThrough(a, [partner], value);
    const { slot, logStart } = await a.db.status();
    expect(slot - logStart).toBeLessThanOrEqual(2);
  }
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
