// Several schedulers together, with stale gossip and a matchmaker that chooses badly.
import { expect, test } from 'vitest';
import { MemoryBoard } from '../../research/papers/kim-board.ts';
import { Process } from '../../sim/world/process.ts';
import { Random } from '../../sim/world/random.ts';
import { Scheduler as Clock } from '../../sim/world/scheduler.ts';
import { isWithin, noResources, plus } from './fit.ts';
import { LocalQueue } from './local-queue.ts';
import { Scheduler } from './scheduler.ts';
import type { Needs, Sighting, Ticket } from './types.ts';

const periodMs = 500;

function makePool(
  seed: number,
  cores: number[],
  { faults = 0, herds = false, push = true, pull = true } = {},
) {
  const clock = new Clock();
  const random = new Random(seed);
  const environment = new Process(clock, random, { offsetMs: 0 });
  const jobs = new Map<string, { workMs: number; startedMs?: number }>();
  const counts = { messages: 0, lastEndMs: 0 };
  const violations: string[] = [];
  const claims = new Set<string>();
  let gossip: Sighting[] = [];

  const board = new MemoryBoard({
    decide: () =>
      clock.sleep(faults ? random.exponential(10) : 10).then(() => !random.chance(faults)),
    tell(to, id, ticket, isOwner) {
      if (ticket?.phase === 'claimed') claims.add(`${id} ${ticket.version} ${ticket.workers}`);
      const worker = workers[Number(to)];
      // Late, but in order; and now and then twice.
      worker.toldUntilMs = Math.max(
        worker.toldUntilMs + 1e-3,
        clock.nowMs + faults * random.exponential(50),
      );
      clock.after(worker.toldUntilMs - clock.nowMs, () => {
        if (ticket === undefined) return worker.scheduler.forget(id);
        worker.scheduler.update(ticket, isOwner);
        if (random.chance(faults)) worker.scheduler.update(ticket, isOwner);
      });
    },
  });

  const workers = cores.map((cpus, index) => {
    const self = `${index}`;
    const size = { cpus, memoryMb: 100 * cpus, diskMb: 0 };
    const profile = {
      ...size,
      id: self,
      platform: 'linux-x64',
      labels: [],
      speed: 1,
      allows: ['ann'],
    };
    const queue = new LocalQueue(profile);
    const running = new Map<Ticket, Needs>();
    const runner = {
      async prepare(ticket: Ticket) {
        if (!claims.delete(`${ticket.id} ${ticket.version} ${self}`)) violations.push('no claim');
        running.set(ticket, ticket.needs);
        const used = [...running.values()].reduce((sum, needs) => plus(sum, needs), noResources);
        if (!isWithin(used, size)) violations.push('overcommitted');
        return true;
      },
      async run(ticket: Ticket) {
        const job = jobs.get(ticket.id);
        job.startedMs = clock.nowMs;
        await clock.sleep(job.workMs);
        running.delete(ticket);
        counts.lastEndMs = clock.nowMs;
        if (board.get(ticket.id)?.version === ticket.version) board.finish(ticket.id);
      },
      stop: (ticket: Ticket) => clock.sleep(30).then(() => void running.delete(ticket)),
    };
    const send = (to: string, message: unknown) => {
      counts.messages++;
      const deliver = () =>
        workers[Number(to)].scheduler.receive(self, JSON.parse(JSON.stringify(message)));
      if (!random.chance(faults)) clock.after(random.exponential(1 + 50 * faults), deliver);
      if (random.chance(faults)) clock.after(random.exponential(200), deliver);
    };
    const matchmaker = {
      place: async () =>
        random.chance(faults) ? undefined : `${herds ? 0 : random.integer(0, cores.length - 1)}`,
      neighbours: () => gossip,
    };
    const transport = { self, environment, send, isReachable: () => true };
    const parts = {
      transport,
      profile,
      queue,
      matchmaker,
      board,
      runner,
      periodMs,
      migration: { push, pull },
    };
    return { profile, queue, scheduler: new Scheduler(parts), toldUntilMs: 0 };
  });

  const spread = () => {
    gossip = workers.map(({ profile, queue }) => ({ profile, load: queue.load }));
    clock.after(periodMs, spread);
  };
  spread();

  const submit = (cpus: number, workMs: number, memoryMb = 0) => {
    const [id, order] = [`job-${jobs.size}`, jobs.size];
    const needs = { cpus, memoryMb, diskMb: 0, labels: [], submitter: 'ann' };
    jobs.set(id, { workMs });
    const owner = `${random.integer(0, cores.length - 1)}`;
    board.submit({ id, order, needs, version: 1, nodes: 1, phase: 'unplaced', workers: [] }, owner);
    return id;
  };
  const pass = (ms: number) => clock.run(clock.sleep(ms), 1e6);
  const unfinished = () => [...jobs.keys()].filter((id) => board.get(id));
  return { clock, random, board, workers, jobs, counts, violations, submit, pass, unfinished };
}

test('under faults no worker is overcommitted, no job runs unclaimed, and every job ends', async () => {
  for (let seed = 0; seed < 12; seed++) {
    const options = {
      faults: 0.2,
      herds: seed % 2 === 0,
      push: seed % 3 !== 1,
      pull: seed % 3 !== 2,
    };
    const pool = makePool(seed, [4, 1, 2, 4], options);
    const { clock, random, board } = pool;
    for (let index = 0; index < 50; index++) {
      clock.after(random.integer(0, 1_500), () => {
        const id = pool.submit(
          random.pick([1, 1, 2, 4]),
          random.exponential(100),
          random.integer(0, 200),
        );
        // Cancelled, or taken away as from a worker thought dead.
        const upset = () =>
          random.chance(0.3) ? board.finish(id) : board.get(id) && board.giveBack(board.get(id));
        if (random.chance(0.4)) clock.after(random.exponential(300), upset);
      });
    }
    await pool.pass(30_000);
    const held = pool.workers.map(({ queue: { load } }) => load.waiting + load.running);
    const found = { seed, violations: pool.violations, unfinished: pool.unfinished(), held };
    expect(found).toEqual({ seed, violations: [], unfinished: [], held: [0, 0, 0, 0] });
  }
});

test.each([0, 1, 2, 3])(
  'a stream of small jobs does not starve a large one (seed %i)',
  async (seed) => {
    const pool = makePool(seed, [4, 4], { faults: seed % 2 ? 0.1 : 0 });
    for (let atMs = 0; atMs < 4_000; atMs += 25)
      pool.clock.after(atMs, () => pool.submit(1, pool.random.integer(100, 300)));
    await pool.pass(500);
    const large = pool.submit(4, 100);
    await pool.pass(1_500);
    expect(pool.jobs.get(large)?.startedMs).toBeDefined();
  },
);

test.each([
  { push: true, pull: false },
  { push: false, pull: true },
])('long jobs heaped on one worker spread, and then stay put: %j', async (migration) => {
  const pool = makePool(1, [1, 1, 1, 1], { herds: true, ...migration });
  for (let index = 0; index < 12; index++) pool.submit(1, 1e6);
  await pool.pass(10 * periodMs);
  const { commits } = pool.board;
  await pool.pass(20 * periodMs);
  expect(pool.workers.map(({ queue }) => queue.load.running)).toEqual([1, 1, 1, 1]);
  expect(pool.board.commits).toBe(commits);
});

test.each([false, true])(
  '1,000 short jobs take few messages and commits (heaped: %s)',
  async (herds) => {
    const pool = makePool(1, [2, 2, 2, 2, 2], { herds });
    for (let index = 0; index < 1_000; index++) pool.submit(1, 10);
    await pool.pass(5_000);
    expect(pool.unfinished()).toEqual([]);
    // Ten cores, each held for a claim and a run, need 2 s.
    expect(pool.counts.lastEndMs).toBeLessThan(2_400);
    expect(pool.board.commits).toBeLessThan(herds ? 3_000 : 2_200);
    expect(pool.counts.messages).toBeLessThan(herds ? 1_000 : 300);
  },
);

test('a small job at the back of a long queue does not go to and fro for ever', async () => {
  // Each worker has a core to spare, but does not look so far down its line.
  const pool = makePool(1, [4, 4], { herds: true });
  for (let index = 0; index < 400; index++) pool.submit(3, 1e6);
  await pool.pass(2 * periodMs);
  pool.submit(1, 1e6);
  await pool.pass(10 * periodMs);
  const { commits } = pool.board;
  await pool.pass(20 * periodMs);
  expect(pool.board.commits).toBe(commits);
});
