import { describe, expect, it } from 'vitest';
import { Pool } from '../../../research/papers/costa-pool.ts';
import { matches, noResources } from '../../scheduling/fit.ts';
import type { Found, Needs, Profile, Query } from '../../scheduling/types.ts';

const periodMs = 1_000;
const needs: Needs = { cpus: 1, memoryMb: 100, diskMb: 0, labels: [], submitter: 'ann' };

const profileOf = (id: string, changes: Partial<Profile> = {}): Profile => ({
  id,
  cpus: 4,
  memoryMb: 8_000,
  diskMb: 100_000,
  platform: 'linux-x64',
  labels: [],
  speed: 1,
  allows: ['ann'],
  ...changes,
});

const varied = (index: number): Partial<Profile> => ({
  cpus: 1 + ((index * 7) % 40),
  memoryMb: 1_000 * (1 + ((index * 11) % 70)),
  platform: ['linux-x64', 'linux-arm64', 'darwin-arm64', 'aix-ppc64', 'linux'][index % 5],
  labels: index % 9 === 0 ? ['gpu'] : [],
});

async function poolOf(size: number, changes = (_: number): Partial<Profile> => ({}), periods = 2) {
  const pool = new Pool(`cells ${size}`, periodMs);
  for (let index = 0; index < size; index++) pool.start(profileOf(`w${index}`, changes(index)));
  await pool.pass(periods * periodMs);
  return pool;
}

const find = (pool: Pool, from: string, query: Query = {}, limit = Infinity) =>
  pool.scheduler.run(pool.worker(from).matchmaker.find(query, limit));
const place = (pool: Pool, jobs: number, job = needs) =>
  pool.scheduler.run(
    Promise.all(Array.from({ length: jobs }, () => pool.worker('w0').matchmaker.place(job))),
  );
const idsOf = ({ workers }: Found) => workers.map(({ profile }) => profile.id).sort();
const matching = (pool: Pool, query: Query = {}) =>
  [...pool.workers].flatMap(([id, worker]) => (matches(query, worker) ? [id] : [])).sort();

function occupy(pool: Pool, id: string, waiting: number) {
  const demand = { ...noResources, cpus: waiting };
  const worker = pool.worker(id);
  worker.load = { waiting, running: 4, free: { ...worker.load.free, cpus: 0 }, demand };
}

describe('finding', () => {
  it.each([1, 2, 5, 20])('sees all of %i workers from each, after two periods', async (size) => {
    const pool = await poolOf(size, varied);
    const all = [...pool.workers.values()].map(({ matchmaker }) => matchmaker.find({}, 99));
    for (const found of await pool.scheduler.run(Promise.all(all))) {
      expect(idsOf(found)).toEqual(matching(pool));
      expect(found).toMatchObject({ isComplete: true, hops: size - 1, wastedHops: 0 });
    }
  });

  it('gives exactly the matches, and stops at the limit', async () => {
    const pool = await poolOf(60, varied, 4);
    occupy(pool, 'w3', 0);
    const queries: Query[] = [
      { min: { cpus: 16 }, max: { memoryMb: 32_768 } },
      { min: { cpus: 7, memoryMb: 20_000 }, platform: 'linux' },
      { platform: 'linux-arm64' },
      { platform: 'aix' },
      { labels: ['gpu'] },
      { free: { cpus: 20 } },
      { submitter: 'bob' },
    ];
    for (const query of queries)
      expect(idsOf(await find(pool, 'w1', query))).toEqual(matching(pool, query));
    expect((await find(pool, 'w1', { platform: 'darwin' })).hops).toBeLessThan(17);
    expect(await find(pool, 'w1', {}, 7)).toMatchObject({ workers: { length: 7 }, hops: 6 });
    expect((await find(pool, 'w1', {}, 0)).workers).toEqual([]);
  });

  it('reaches more identical workers than any one knows, and again after half die', async () => {
    const pool = await poolOf(100, undefined, 5);
    expect(idsOf(await find(pool, 'w0'))).toEqual(matching(pool));
    for (let index = 50; index < 100; index++) pool.kill(`w${index}`);
    expect((await find(pool, 'w0')).isComplete).toBe(false);
    await pool.pass(35 * periodMs);
    expect(await find(pool, 'w1')).toMatchObject({ workers: { length: 50 }, isComplete: true });
  });

  it('follows a worker that restarts with another profile', async () => {
    const pool = await poolOf(12);
    pool.kill('w5');
    pool.start(profileOf('w5', { cpus: 64 }));
    await pool.pass(200);
    expect(idsOf(await find(pool, 'w0'))).toEqual(matching(pool));
    await pool.pass(2 * periodMs);
    expect(idsOf(await find(pool, 'w1', { min: { cpus: 64 } }))).toEqual(['w5']);
    expect(idsOf(await find(pool, 'w2', { max: { cpus: 4 } }))).not.toContain('w5');
  });

  it('bears lost and repeated messages', async () => {
    const pool = await poolOf(20, varied, 0);
    pool.carries = (from, to, message) => {
      const copy = JSON.parse(JSON.stringify(message));
      if (pool.random.chance(0.1))
        pool.scheduler.after(700, () => pool.worker(to).matchmaker.receive(from, copy));
      return !pool.random.chance(0.1);
    };
    await pool.pass(4 * periodMs);
    expect(idsOf(await find(pool, 'w0'))).toEqual(matching(pool));
  });

  it('joins up again after a long partition', async () => {
    const pool = await poolOf(6);
    pool.carries = (from, to) => from < 'w3' === to < 'w3';
    await pool.pass(40 * periodMs);
    expect(idsOf(await find(pool, 'w0'))).toEqual(['w0', 'w1', 'w2']);
    pool.carries = () => true;
    await pool.pass(3 * periodMs);
    expect(idsOf(await find(pool, 'w0'))).toEqual(matching(pool));
  });

  it('ends its searches when closed', async () => {
    const { matchmaker } = (await poolOf(3)).worker('w0');
    const pending = matchmaker.find({}, 3);
    matchmaker.close();
    expect((await pending).isComplete).toBe(false);
    expect(await matchmaker.place(needs)).toBeUndefined();
  });

  it('ignores a message with any part missing or odd', async () => {
    const pool = await poolOf(3);
    const samples = new Map<string, [string, string, unknown]>();
    pool.carries = (from, to, message) => {
      samples.set((message as { kind: string }).kind, [from, to, message]);
      return true;
    };
    await find(pool, 'w0');
    await pool.pass(periodMs);
    const spoilt = (value: unknown): unknown[] => [
      ...[undefined, null, [null], {}],
      ...Object.entries(typeof value === 'object' ? (value as object) : {}).flatMap(([key, part]) =>
        spoilt(part).map((odd) => Object.assign(structuredClone(value) as object, { [key]: odd })),
      ),
    ];
    expect(samples.size).toBe(6);
    for (const [from, to, message] of [...samples.values()])
      for (const odd of spoilt(message)) pool.worker(to).matchmaker.receive(from, odd);
    expect(idsOf(await find(pool, 'w0'))).toEqual(matching(pool));
  });
});

describe('placing', () => {
  it('prefers one that is free, then fast, then barely sufficient', async () => {
    const kinds = [{}, { speed: 3 }, { speed: 2, cpus: 32 }, { speed: 2, cpus: 2 }];
    const pool = await poolOf(4, (index) => kinds[index] ?? {});
    occupy(pool, 'w1', 0);
    expect(await place(pool, 3)).toEqual(['w3', 'w3', 'w2']);
    expect(await place(pool, 1, { ...needs, labels: ['gpu'] })).toEqual([undefined]);
  });

  it('takes the shortest queue for its cores when all are busy', async () => {
    const pool = await poolOf(3, (index) => ({ cpus: index === 2 ? 16 : 4 }));
    for (const [index, waiting] of [3, 2, 4].entries()) occupy(pool, `w${index}`, waiting);
    expect(await place(pool, 1)).toEqual(['w2']);
  });

  it('spreads a burst evenly, asking each worker once', async () => {
    const pool = await poolOf(5);
    let asks = 0;
    pool.carries = (_from, _to, message) => {
      if ((message as { kind: string }).kind === 'ask') asks++;
      return true;
    };
    const placed = await place(pool, 50);
    for (const id of pool.workers.keys()) expect(placed.filter((to) => to === id)).toHaveLength(10);
    expect(asks).toBe(4);
  });

  it('does not wait long for a dead worker, or choose it', async () => {
    const pool = await poolOf(2);
    pool.kill('w1');
    const startMs = pool.scheduler.nowMs;
    expect(new Set(await place(pool, 20))).toEqual(new Set(['w0']));
    expect(pool.scheduler.nowMs - startMs).toBeLessThanOrEqual(1_000);
  });
});

it("tells of its neighbours' recent loads, and leaves out the dead", async () => {
  const pool = await poolOf(8);
  occupy(pool, 'w1', 9);
  pool.kill('w2');
  await pool.pass(3.1 * periodMs);
  const neighbours = pool.worker('w0').matchmaker.neighbours();
  const waiting = Object.fromEntries(neighbours.map((n) => [n.profile.id, n.load.waiting]));
  expect(waiting).toEqual({ w1: 9, w3: 0, w4: 0, w5: 0, w6: 0, w7: 0 });
});
