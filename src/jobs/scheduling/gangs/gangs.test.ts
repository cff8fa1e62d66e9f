import { describe, expect, test } from 'vitest';
import { upTo } from '../../../research/lists.ts';
import { Pool, type PoolSetup } from '../../../research/papers/jackson-pool.ts';
import { Random } from '../../../sim/world/random.ts';
import { leasePeriods } from './messages.ts';
import { maxPrepareMs } from './rank.ts';

const periodMs = 500;
const leaseMs = leasePeriods * periodMs;

/** A pool that checks, at every start, what must hold whatever the network does. */
function watchedPool(changes: Partial<PoolSetup> = {}) {
  const prepared = new Set<string>();
  const started = new Set<string>();
  const busyCpus = new Map<number, number>();
  const faults: string[] = [];
  const gangsRun: number[][] = [];
  const setup: PoolSetup = {
    random: new Random(1),
    workers: 4,
    cpus: 1,
    periodMs,
    commitMs: () => 10,
    delaysMs: () => [1],
    ...changes,
    onEvent(event, { index, profile }, { id, version, phase, workers, nodes, needs }) {
      const key = (worker: string) => `${id} ${version} ${worker}`;
      if (event === 'prepared') return void prepared.add(key(profile.id));
      const cpus = (busyCpus.get(index) ?? 0) + (event === 'started' ? needs.cpus : -needs.cpus);
      busyCpus.set(index, cpus);
      if (event === 'ended') return;
      if (cpus > setup.cpus) faults.push('overcommitted');
      if (phase !== 'claimed' || !workers.includes(profile.id)) faults.push('not claimed');
      if (new Set(workers).size !== nodes) faults.push('not one rank to a worker');
      if (!workers.every((worker) => prepared.has(key(worker)))) faults.push('no barrier');
      if (started.has(key(profile.id))) faults.push('ran twice');
      started.add(key(profile.id));
      if (workers[0] !== profile.id) return;
      if (!workers.every((worker) => started.has(key(worker)))) faults.push('rank 0 not last');
      gangsRun.push(workers.map(Number));
    },
  };
  const pool = new Pool(setup);
  const pass = (ms: number) => pool.clock.run(pool.clock.sleep(ms));
  const drain = () =>
    pool.clock.run(Promise.all([...pool.jobs.values()].map(({ done }) => done.promise)), 200_000);
  const held = () =>
    pool.workers
      .filter(({ process }) => process.isAlive)
      .reduce((sum, { queue }) => sum + queue.load.running + queue.load.waiting, 0);
  async function expectQuiet() {
    await expect(pool.clock.run(new Promise(() => {}), 20_000)).rejects.toThrow('nothing is due');
    expect(faults).toEqual([]);
    expect(held()).toBe(0);
  }
  return { pool, pass, drain, held, expectQuiet, started, gangsRun };
}

const siteOf = (worker: number) => worker % 3;
const oneWayMs = (a: number, b: number) => (siteOf(a) === siteOf(b) ? 0.5 : 20);

describe('with lost, late and repeated messages, and an owner that dies', () => {
  test.each(upTo(Number(process.env.GANG_SEEDS ?? 12)))('all end safely, seed %i', async (seed) => {
    const random = new Random(seed);
    const loss = random.pick([0, 0.1, 0.25]);
    const cpus = random.integer(1, 3);
    const { pool, pass, drain, expectQuiet, gangsRun } = watchedPool({
      random,
      workers: 12,
      cpus,
      commitMs: () => random.exponential(40),
      prepareMs: () => random.exponential(300),
      delaysMs: (from, to) =>
        upTo(random.chance(loss) ? 0 : random.chance(0.1) ? 2 : 1).map(
          () => oneWayMs(from, to) + random.exponential(random.chance(0.05) ? 2_000 : 0.2),
        ),
    });
    // Only jobs of three have a bound.
    const jobs = upTo(8).map(() => {
      const nodes = random.pick([2, 3, 3, 5, 8, 11]);
      return pool.submit(nodes, random.exponential(800), {
        cpus: random.integer(1, cpus),
        maxLatencyMs: nodes === 3 ? 5 : undefined,
      });
    });
    await pass(random.exponential(1_000));
    pool.kill(random.pick(jobs).owner, random.exponential(3_000));
    await drain();
    await expectQuiet();
    for (const gang of gangsRun.filter(({ length }) => length === 3))
      expect(new Set(gang.map(siteOf)).size).toBe(1);
  });
});

test('jobs that each need every worker take turns, oldest first', async () => {
  const { pool, drain, expectQuiet } = watchedPool();
  const jobs = upTo(5).map(() => pool.submit(4, 1_000));
  await drain();
  const starts = jobs.map(({ startedAtMs = 0 }) => startedAtMs);
  expect(starts).toEqual(starts.toSorted((a, b) => a - b));
  expect(starts[4]).toBeLessThan(4_400);
  await expectQuiet();
});

test('a stream of small jobs does not starve a large one', async () => {
  const { pool, pass } = watchedPool({ workers: 6 });
  pool.submit(2, 700);
  await pass(100);
  const large = pool.submit(6, 100);
  for (const _ of upTo(8)) {
    pool.submit(2, 700);
    await pass(150);
  }
  expect(large.startedAtMs).toBeLessThan(1_000);
});

test('a job that cannot start says why, and holds nothing', async () => {
  const { pool, pass, held, expectQuiet } = watchedPool({
    workers: 6,
    delaysMs: (from, to) => [oneWayMs(from, to)],
  });
  const jobs = [pool.submit(7, 1), pool.submit(3, 1, { maxLatencyMs: 5 })];
  await pass(3_000);
  expect(jobs.map(({ owner, ticket }) => owner.gangs.obstacleTo(ticket.id))).toEqual([
    'It needs 7 workers that fit, and the search found 6.',
    'Among 6 workers that fit, no 3 were found within 5 ms of each other.',
  ]);
  expect(held()).toBe(0);
  for (const job of jobs) pool.finish(job);
  await expectQuiet();
});

test('the bound holds between every two, though the predictions say all are near', async () => {
  const isSlow = (a: number, b: number) => a !== b && a % 10 === b % 10;
  const { pool, drain, gangsRun } = watchedPool({
    workers: 20,
    delaysMs: (from, to) => [isSlow(from, to) ? 3 : 1],
  });
  pool.submit(10, 1, { maxLatencyMs: 3 });
  await drain();
  expect(new Set(gangsRun[0]?.map((worker) => worker % 10)).size).toBe(10);
});

test('a round trip that was measured in a busy moment is soon measured again', async () => {
  let oneWayMs = 4;
  const { pool, pass, gangsRun } = watchedPool({ delaysMs: () => [oneWayMs] });
  pool.submit(2, 1, { maxLatencyMs: 5 });
  await pass(2 * periodMs);
  expect(gangsRun).toHaveLength(0);
  oneWayMs = 1;
  await pass(20 * periodMs);
  expect(gangsRun).toHaveLength(1);
});

test('the reservations of a dead owner lapse', async () => {
  const { pool, pass, held } = watchedPool();
  pool.submit(2, 100 * leaseMs);
  await pass(100);
  const { owner } = pool.submit(4, 1);
  await pass(3 * leaseMs);
  expect(held()).toBe(6);
  pool.kill(owner, 100 * leaseMs);
  const running = held() - 3;
  await pass(leaseMs + periodMs);
  expect(held()).toBe(running);
});

test('the barrier waits for a rank that takes many leases to prepare', async () => {
  const { pool, drain, expectQuiet } = watchedPool({
    prepareMs: (worker) => (worker === 2 ? 10 * leaseMs : 0),
  });
  pool.submit(4, 1);
  await drain();
  expect(pool.givenBack).toBe(0);
  await expectQuiet();
});

test('none runs, and the job goes back, if a rank is never prepared', async () => {
  const { pool, pass, started } = watchedPool({
    periodMs: 60_000,
    prepareMs: (worker) => (worker === 2 ? 9 * maxPrepareMs : 0),
  });
  pool.submit(4, 1);
  await pass(1.5 * maxPrepareMs);
  expect([pool.givenBack, started.size]).toEqual([1, 0]);
});

test('none runs, and the job goes back, if a rank falls silent', async () => {
  const { pool, pass, started } = watchedPool({ prepareMs: () => 1_000 });
  const job = pool.submit(4, 1);
  await pass(500);
  pool.workers[Number(job.ticket.workers[1])]?.process.kill();
  await pass(2 * leaseMs);
  expect([pool.givenBack, started.size]).toEqual([1, 0]);
});

test('a rank that has no reservation gives the job back', async () => {
  const { pool, pass, started } = watchedPool();
  const { ticket } = pool.submit(2, 1);
  pool.workers[0]?.gangs.update({ ...ticket, phase: 'claimed', workers: ['0', '1'] }, false);
  await pass(15);
  expect([pool.givenBack, started.size]).toEqual([1, 0]);
});

test('a cancelled job is stopped before the next has its workers', async () => {
  const { pool, pass, drain, expectQuiet } = watchedPool();
  const first = pool.submit(4, 1e9);
  pool.submit(4, 1);
  await pass(1_000);
  pool.finish(first);
  await drain();
  await expectQuiet();
});

test('closing stops what runs, and leaves no timers', async () => {
  const { pool, pass, held, expectQuiet } = watchedPool();
  for (const nodes of [3, 4]) pool.submit(nodes, 1e9);
  await pass(1_000);
  await pool.clock.run(Promise.all(pool.workers.map(({ gangs }) => gangs.close())));
  expect(held()).toBe(0);
  await expectQuiet();
});

test('malformed messages, and jobs that are not allowed, reserve nothing', async () => {
  const { pool, held, expectQuiet } = watchedPool();
  const needs = { cpus: 1, memoryMb: 1, diskMb: 1, labels: [], submitter: 'user' };
  const turn = { id: 'a', campaign: 'c', step: 1, version: 1, order: 1, isPinned: false };
  const badNeeds = [null, { cpus: -1 }, { cpus: 2 }, { labels: 1 }, { submitter: 'other' }];
  const types = ['reserve', 'cancel', 'status', 'call', 'answer', 'survey', 'surveyed', 'other'];
  for (const message of [
    ...[null, 3, 'ping', []],
    ...types.flatMap((type) => [{ type }, { type, ...turn, token: 't' }]),
    ...badNeeds.map((bad) => ({ type: 'reserve', ...turn, needs: bad && { ...needs, ...bad } })),
  ])
    pool.workers[0]?.gangs.receive('1', message);
  expect(held()).toBe(0);
  await expectQuiet();
});

describe('a reservation left by an earlier job of the same id', () => {
  const needs = { cpus: 1, memoryMb: 1, diskMb: 1, labels: [], submitter: 'user' };
  const turn = { id: 'job1', campaign: 'old', step: 1, version: 0, order: -1, isPinned: false };
  const leftOver = { type: 'reserve', ...turn, needs };

  test('does not stand for a larger one', async () => {
    let isCut = true;
    const delaysMs = () => (isCut ? [] : [1]);
    const { pool, drain, expectQuiet } = watchedPool({ workers: 2, cpus: 2, delaysMs });
    for (const { gangs, index } of pool.workers) gangs.receive(`${1 - index}`, leftOver);
    isCut = false;
    pool.submit(2, 1_000);
    pool.submit(2, 1_000, { cpus: 2 });
    await drain();
    await expectQuiet();
  });

  test('is not taken by a larger one that is claimed', async () => {
    const { pool, pass, started } = watchedPool({ workers: 2, cpus: 2 });
    const ticket = { id: 'job1', version: 1, order: 1, nodes: 2, workers: ['0', '1'] };
    for (const { gangs } of pool.workers) {
      gangs.receive('0', leftOver);
      gangs.update({ ...ticket, phase: 'claimed', needs: { ...needs, cpus: 2 } }, false);
    }
    await pass(periodMs);
    expect(started.size).toBe(0);
  });
});

test('a runner that throws at once does not spin through commits', async () => {
  const { pool, pass } = watchedPool({
    prepareMs() {
      throw new Error('broken');
    },
  });
  pool.submit(2, 1);
  await pass(10 * periodMs);
  expect(pool.givenBack).toBeGreaterThan(0);
  expect(pool.givenBack).toBeLessThanOrEqual(10);
});

test('a long array costs no more messages while it waits than a short one, and all of it runs', async () => {
  const messagesOf = async (count: number) => {
    const { pool, pass, drain, expectQuiet } = watchedPool({ workers: 2 });
    const first = pool.submit(2, 1e9);
    const jobs = upTo(count).map(() => pool.submit(2, 1));
    await pass(leaseMs);
    const before = pool.messages;
    await pass(leaseMs);
    const messages = pool.messages - before;
    pool.finish(first);
    await drain();
    await expectQuiet();
    const starts = jobs.map(({ startedAtMs = 0 }) => startedAtMs);
    expect(starts).toEqual(starts.toSorted((a, b) => a - b));
    return messages;
  };
  expect(await messagesOf(300)).toBeLessThanOrEqual(await messagesOf(60));
});

test('a long array that cannot start says why for each job, and holds up no other', async () => {
  const { pool, pass, drain, expectQuiet } = watchedPool({ workers: 2 });
  const jobs = upTo(100).map(() => pool.submit(3, 1));
  const other = pool.submit(2, 1);
  await pass(3_000);
  expect(other.startedAtMs).toBeDefined();
  for (const { owner, ticket } of jobs)
    expect(owner.gangs.obstacleTo(ticket.id)).toMatch('needs 3');
  for (const job of jobs) pool.finish(job);
  await drain();
  await expectQuiet();
});
