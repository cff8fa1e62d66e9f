import { expect, test, vi } from 'vitest';
import {
  admit,
  connect,
  converge,
  exchange,
  type Member,
  memorySpace,
} from '../support/memory-space.ts';

type Four = [Member, Member, Member, Member];

async function spaceUnder(spec: string, size = 4) {
  const members = await memorySpace(new Array(size).fill(1));
  await members[0]?.db.members.setQuorum(spec);
  await converge(members);
  return members as Four;
}

const soon = () => ({ signal: AbortSignal.timeout(150) });
const blocksOf = ({ replica }: Member) => [...replica.log.heads.values()].map(({ seq }) => seq);
const weightsOf = async ({ db }: Member) => (await db.status()).members.map(({ weight }) => weight);

test('the rule changes again and again while everyone writes, and no write is lost', {
  tags: 'slow',
}, async () => {
  const members = (await memorySpace([1, 1, 1, 1])) as Four;
  const parts = members.slice(1).map((other) => connect(members[0], other));
  const specs = ['grid:2x2', 'rowa', 'primary:m2', 'ring', 'dspace', 'tree:2x3', 'majority'];
  for (const [turn, spec] of specs.entries()) {
    const writes = members.map(({ db }) => db.add('count', 1));
    const change = await members[turn % 4]?.db.members.setQuorum(spec);
    const receipts = await Promise.all([...writes, ...members.map(({ db }) => db.add('count', 1))]);
    for (const receipt of [change, ...receipts])
      expect(await receipt?.outcome).toEqual({ status: 'committed' });
    for (const { db } of members) expect(await db.fresh.get('count')).toBe(8 * (turn + 1));
  }
  for (const part of parts) await part();
  await members[1].restart();
  expect((await members[1].db.status()).quorum).toBe('majority:m0,m1,m2,m3');
});

test('a rule decides who is enough, and outlasts a restart', async () => {
  const [a, b, c, d] = await spaceUnder('coterie:m0,m1/m0,m2/m0,m3/m1,m2,m3');
  await a.restart();
  const first = await b.db.put('k', 1);
  await exchange(b, c);
  expect([first.status, (await b.db.status()).summary]).toEqual([
    'tentative',
    expect.stringMatching(/sync with a quorum, such as m[03]\./),
  ]);
  const second = await d.db.put('j', 2);
  await exchange(d, a);
  expect(second.status).toBe('committed');
});

test.each([
  ['coterie:m0,m1/m2,m3', /\{m\d, m\d\} and the write quorum \{m\d, m\d\} share no member/],
  ['weighted:r=1', /and the read quorum \{m\d\} share no member/],
  ['primary:ship', /no member named "ship"/],
  ['grid:3x3:a', /column with no member/],
  ['weighted:m0=2000000', /at most 1,000,000/],
])('%s is refused, and nothing is recorded', async (spec, words) => {
  const [a] = (await memorySpace([1, 1, 1, 1])) as Four;
  await expect(a.db.members.setQuorum(spec)).rejects.toThrow(words);
  expect((await a.db.status()).pending).toBe(0);
});

test('a plurality space takes only the rules that cannot block it', async () => {
  const [a] = (await memorySpace([1, 1], 'plurality')) as Four;
  for (const spec of ['rowa', 'dspace:m0'])
    await expect(a.db.members.setQuorum(spec)).rejects.toThrow('split vote');
  // Its first voter commits alone, and so it also reads alone.
  expect(await a.db.fresh.get('k')).toBeUndefined();
  expect((await a.db.members.setQuorum('primary')).status).toBe('tentative');
});

test('a fixed rule keeps its members and their weights, and others may go', async () => {
  const members = await spaceUnder('ring:m0,m1,m2');
  const [a, b, c] = members;
  expect(await weightsOf(a)).toEqual([1, 1, 1, 0]);
  await expect(a.db.members.remove('m1')).rejects.toThrow(
    /ring:m0,m1,m2 depends on m1; first change it/,
  );
  await expect(c.db.members.leave()).rejects.toThrow('depends on m2');
  await expect(a.db.members.setWeight('m3', 2)).rejects.toThrow('fixed voters and weights');
  await a.db.members.remove('m3');
  await a.db.members.setQuorum('weighted:m0=2,m2=1');
  await a.db.members.remove('m1');
  const parts = [b, c].map((other) => connect(a, other));
  await vi.waitFor(async () => expect(await weightsOf(a)).toEqual([2, 1]));
  for (const part of parts) await part();
});

test('a rule is rejected if a member that it names has been removed meanwhile', async () => {
  const [a, b, c] = (await memorySpace([1, 1, 1, 1])) as Four;
  await a.db.members.setWeight('m3', 0);
  await converge([a, b, c]);
  await a.db.members.remove('m3');
  await exchange(a, b);
  const change = await c.db.members.setQuorum('primary:m3');
  await converge([a, b, c]);
  expect(await change.outcome).toEqual({
    status: 'rejected',
    reason: expect.stringMatching(/m3 was removed/),
  });
});

test('a d-space takes in joiners and leavers, and loses nothing', async () => {
  const members: Member[] = await spaceUnder('dspace');
  const [a] = members as Four;
  await a.db.put('k', 'kept');
  const joiner = await admit(a, 'm4');
  members.push(joiner);
  await converge(members);
  await a.db.members.remove('m1');
  const parts = members.slice(1).map((other) => connect(a, other));
  await vi.waitFor(async () => expect((await a.db.status()).quorum).toBe('dspace:m0,m4,m2,m3'));
  expect(await joiner.db.fresh.get('k')).toBe('kept');
  for (const part of parts) await part();
});

test('under read-one a fresh read needs nobody, unless a write may be final elsewhere', async () => {
  const [a, b] = await spaceUnder('rowa', 2);
  expect(await a.db.fresh.get('k')).toBeUndefined();
  await a.db.put('k', 1);
  // `a` has not voted, so that write is final nowhere.
  expect(await a.db.fresh.get('k')).toBeUndefined();
  await a.replica.announce();
  await b.replica.receive(await a.blocks(b));
  await b.replica.visit(a.replica.self);
  expect(await b.db.committed.get('k')).toBe(1);
  await expect(a.db.fresh.get('k', soon())).rejects.toMatchObject({ code: 'ABORTED' });
  const reading = a.db.fresh.get('k');
  await exchange(a, b);
  expect(await reading).toBe(1);
});

test('a fresh read writes nothing, whether it is answered or not, and a hub passes it on', async () => {
  const members = (await memorySpace([1, 1, 1, 1])) as Four;
  const [hub, reader] = members;
  const before = members.map(blocksOf);
  await expect(reader.db.fresh.get('k', soon())).rejects.toMatchObject({ code: 'ABORTED' });
  const parts = members.slice(1).map((other) => connect(hub, other));
  expect(await reader.db.fresh.get('k')).toBeUndefined();
  for (const part of parts) await part();
  expect(members.map(blocksOf)).toEqual(before);
});

test('a fresh read is carried from pair to pair', async () => {
  const [a, carrier, c] = (await memorySpace([1, 0, 1])) as Four;
  const reading = a.db.fresh.get('k');
  for (const other of [a, c, a]) await exchange(carrier, other);
  expect(await reading).toBeUndefined();
});

test('a reader that still goes by an old rule cannot miss what a new one has committed', async () => {
  const [a, b, c] = await spaceUnder('majority', 3);
  await a.db.members.setQuorum('primary:m0');
  await exchange(a, b);
  await a.db.put('k', 'new');
  // `b` and `c` were a quorum, but `b` knows that they no longer are.
  const part = connect(b, c);
  await expect(c.db.fresh.get('k', soon())).rejects.toMatchObject({ code: 'ABORTED' });
  const reading = c.db.fresh.get('k');
  await exchange(c, a);
  expect(await reading).toBe('new');
  await part();
});

test('a lent seat is spoken for by its holder', async () => {
  const [a, b, c] = await spaceUnder('primary:m0', 3);
  await a.db.members.lend('m1');
  await exchange(a, b);
  await b.db.put('k', 1);
  await expect(a.db.fresh.get('k', soon())).rejects.toMatchObject({ code: 'ABORTED' });
  const part = connect(b, c);
  expect(await c.db.fresh.get('k')).toBe(1);
  await part();
});
