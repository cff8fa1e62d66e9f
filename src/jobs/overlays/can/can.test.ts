import { describe, expect, test } from 'vitest';
import { Process } from '../../../sim/world/process.ts';
import { Random } from '../../../sim/world/random.ts';
import { Scheduler } from '../../../sim/world/scheduler.ts';
import { fits, matches, noResources } from '../../scheduling/fit.ts';
import { CanMatchmaker } from './can.ts';
import { pointOf } from './space.ts';
import { heartbeatsPerPeriod, relaysPerHeartbeat } from './upkeep.ts';

const periodMs = 30_000;
const small = { cpus: 1, memoryMb: 100, diskMb: 0, labels: [], submitter: 'ann' };
const usual = { cpus: 4, memoryMb: 8192, diskMb: 50_000, platform: 'linux-x64' };
const identical = () => usual;
const mixed = (random) => ({
  cpus: random.pick([1, 2, 4, 8, 32]),
  memoryMb: random.pick([1024, 4096, 16_384, 65_536]),
  diskMb: random.integer(1_000, 900_000),
  platform: random.pick(['linux-x64', 'linux-x64', 'linux-arm64', 'darwin-arm64']),
  labels: random.chance(0.2) ? ['gpu'] : [],
});

class Pool {
  scheduler = new Scheduler();
  workers = new Map();
  loss = 0;
  lagMs = (_from, _to) => 0;
  isCut = (_from, _to) => false;
  onSend = (_from, _to, _message) => {};

  constructor(size, shape, seed = 1) {
    this.random = new Random(seed);
    for (let i = 0; i < size; i++) this.start(`w${i}`, shape(this.random));
  }

  get all() {
    return [...this.workers.values()];
  }

  start(id, shape) {
    const { random, scheduler } = this;
    const profile = { id, labels: [], speed: 1, allows: ['ann'], ...shape };
    const { cpus, memoryMb, diskMb } = profile;
    const load = { waiting: 0, running: 0, free: { cpus, memoryMb, diskMb }, demand: noResources };
    const worker = { id, profile, load };
    const send = (to, message) => {
      this.onSend(id, to, message);
      if (this.isCut(id, to) || random.chance(this.loss)) return;
      const deliver = () => this.workers.get(to)?.can.receive(id, message);
      scheduler.after(this.lagMs(id, to) + random.exponential(50), deliver);
      if (random.chance(this.loss)) scheduler.after(random.exponential(periodMs), deliver);
    };
    const environment = new Process(scheduler, random, { offsetMs: 0 });
    worker.can = new CanMatchmaker({
      transport: { self: id, environment, send, isReachable: () => true },
      profile,
      load: () => worker.load,
      contacts: () => [1, 2, 3].map(() => random.pick([...this.workers.keys()])),
      periodMs,
    });
    this.workers.set(id, worker);
    return worker;
  }

  kill(id) {
    this.workers.get(id).can.close();
    this.workers.delete(id);
  }

  pass(periods) {
    return this.scheduler.run(this.scheduler.sleep(periods * periodMs));
  }

  find(query, limit = 10_000) {
    return this.scheduler.run(this.random.pick(this.all).can.find(query, limit));
  }

  place(needs, count = 1) {
    const { can } = this.random.pick(this.all);
    return this.scheduler.run(Promise.all(Array.from({ length: count }, () => can.place(needs))));
  }
}

const axisBits = [30, 10, 10, 10, 30, 30];
const halvingAxes = [[0], [1, 2, 3], [4], [5]].flatMap((axes) =>
  Array.from({ length: 30 }, (_, i) => axes[i % axes.length]),
);

/** Cuts the whole space up with every point in view. Each cut parts a box in two, so they tile it. */
function modelZones(workers) {
  const zones = new Map();
  const cut = (points, low, high, bits, level) => {
    if (points.length === 1) return zones.set(points[0].id, { low, high });
    const axis = halvingAxes[level];
    const width = 2 ** (bits[axis] - 1);
    const rest = bits.with(axis, bits[axis] - 1);
    const middle = points[0].at[axis] - (points[0].at[axis] % (2 * width)) + width;
    const lower = points.filter(({ at }) => at[axis] < middle);
    const upper = points.filter(({ at }) => at[axis] >= middle);
    if (lower.length === 0 || upper.length === 0) return cut(points, low, high, rest, level + 1);
    cut(lower, low, high.with(axis, middle - 1), rest, level + 1);
    cut(upper, low.with(axis, middle), high, rest, level + 1);
  };
  const points = workers.map(({ id, can }) => ({ id, at: pointOf(can.key) }));
  const ends = axisBits.map((bits) => 2 ** bits - 1);
  cut(points, [0, 0, 0, 0, 0, 0], ends, axisBits, 0);
  return zones;
}

function expectTiling(workers) {
  const zones = modelZones(workers);
  for (const { id, can } of workers) expect(can.zone(), id).toEqual(zones.get(id));
}

const idsOf = (sightings) => sightings.map(({ profile }) => profile.id).sort();

async function expectSound(pool) {
  expectTiling(pool.all);
  const found = await pool.find({});
  expect(idsOf(found.workers)).toEqual(idsOf(pool.all));
  expect(found.isComplete).toBe(true);
}

async function settled(size, shape) {
  const pool = new Pool(size, shape);
  await pool.pass(3);
  return pool;
}

function countsOf(ids) {
  const counts = new Map();
  for (const id of ids) counts.set(id, (counts.get(id) ?? 0) + 1);
  return counts;
}

describe('the zones', () => {
  test.each([
    [1, mixed],
    [2, identical],
    [5, mixed],
    [50, identical],
    [50, mixed],
  ])('tile the space when %i workers start at once', async (size, shape) => {
    await expectSound(await settled(size, shape));
  });

  test('make room for a new platform within a second or two', async () => {
    const pool = await settled(30, identical);
    pool.start('new', { ...usual, platform: 'win32-x64' });
    await pool.pass(2_000 / periodMs);
    await expectSound(pool);
  });

  test('are taken over when adjacent workers, half of all, die together', async () => {
    const pool = await settled(40, mixed);
    const inOrder = pool.all.sort(
      (a, b) => a.can.key[0] - b.can.key[0] || a.can.key[1] - b.can.key[1],
    );
    for (const { id } of inOrder.slice(10, 30)) pool.kill(id);
    const found = await pool.find({});
    expect(found.isComplete).toBe(false);
    const [placed] = await pool.place(small);
    expect(pool.workers.has(placed)).toBe(true);
    await pool.pass(12);
    await expectSound(pool);
  });

  test('form two CANs in a partition, and one after it', async () => {
    const pool = await settled(30, mixed);
    const sideOf = (id) => Number(id.slice(1)) % 2;
    pool.isCut = (from, to) => sideOf(from) !== sideOf(to);
    await pool.pass(14);
    for (const side of [0, 1]) expectTiling(pool.all.filter(({ id }) => sideOf(id) === side));
    pool.isCut = () => false;
    await pool.pass(8);
    await expectSound(pool);
  });

  test('form although messages are lost, late and repeated', async () => {
    const pool = new Pool(30, mixed);
    pool.loss = 0.2;
    await pool.pass(10);
    pool.loss = 0;
    await expectSound(pool);
  });

  test('follow a worker that restarts with another profile', async () => {
    const pool = await settled(20, identical);
    pool.kill('w3');
    pool.start('w3', { ...usual, cpus: 1, platform: 'darwin-arm64' });
    expect(await pool.place({ ...small, cpus: 4 }, 40)).not.toContain('w3');
    await pool.pass(1);
    expect(await pool.place({ ...small, platform: 'darwin' })).toEqual(['w3']);
    await pool.pass(10);
    await expectSound(pool);
  });
});

describe('find', () => {
  test('agrees with a filter over all workers', async () => {
    const pool = await settled(50, mixed);
    const { random } = pool;
    for (const worker of pool.all.slice(0, 20)) worker.load = { ...worker.load, free: noResources };
    for (let i = 0; i < 40; i++) {
      const query = {
        min: { cpus: random.pick([0, 2, 8]), diskMb: random.integer(0, 500_000) },
        max: random.pick([{}, { memoryMb: 4096 }, { cpus: 8 }]),
        platform: [undefined, 'linux', 'linux-arm64', 'darwin', 'plan9'][i % 5],
        labels: random.pick([[], [], ['gpu']]),
        free: random.pick([{}, { cpus: 1 }]),
      };
      const found = await pool.find(query);
      expect(idsOf(found.workers)).toEqual(idsOf(pool.all.filter((each) => matches(query, each))));
      expect(found.isComplete).toBe(true);
    }
    expect(await pool.find({}, 5)).toMatchObject({ workers: { length: 5 }, hops: 4 });
    expect((await pool.find({ platform: 'darwin' })).wastedHops).toBe(0);
  });

  test('is incomplete before the worker has joined, and ends when it closes', async () => {
    const pool = await settled(10, identical);
    const { can } = pool.start('new', usual);
    expect((await can.find({}, 5)).isComplete).toBe(false);
    await pool.pass(1);
    const pending = [can.find({}, 5), can.place({ ...small, cpus: 99 })];
    can.close();
    expect(await Promise.all(pending)).toMatchObject([{ isComplete: false }, undefined]);
  });
});

describe('place', () => {
  test('gives a worker that fits whenever there is one', async () => {
    const pool = await settled(50, mixed);
    pool.start('rare', { ...usual, labels: ['fpga'], allows: ['bob'] });
    await pool.pass(1);
    expect(await pool.place({ ...small, labels: ['fpga'], submitter: 'bob' })).toEqual(['rare']);
    for (let i = 0; i < 60; i++) {
      const needs = { ...small, ...mixed(pool.random) };
      const [placed] = await pool.place(needs);
      const fitting = idsOf(pool.all.filter(({ profile }) => fits(needs, profile)));
      expect(fitting.length > 0 ? fitting : [undefined]).toContain(placed);
    }
  });

  test('comes to wait for the only worker that fits, if that is slow to answer', async () => {
    const pool = await settled(3, identical);
    pool.lagMs = (from, to) => (from === 'far' || to === 'far' ? 1_200 : 0);
    pool.start('far', { ...usual, labels: ['fpga'] });
    await pool.pass(3);
    const { can } = pool.workers.get('w0');
    const place = () => pool.scheduler.run(can.place({ ...small, labels: ['fpga'] }));
    await place();
    expect(await place()).toBe('far');
  });

  test('spreads a burst', async () => {
    const few = countsOf(await (await settled(5, identical)).place(small, 50));
    expect(few.size).toBe(5);
    expect(Math.max(...few.values())).toBeLessThanOrEqual(12);
    const many = countsOf(await (await settled(50, identical)).place({ ...small, cpus: 4 }, 30));
    expect(many.size).toBeGreaterThanOrEqual(28);
  });

  test('pushes a small job past the busy small workers', async () => {
    const pool = new Pool(40, identical);
    pool.start('idle', { ...usual, cpus: 64 });
    for (const worker of pool.all.slice(0, 40))
      worker.load = { waiting: 2, running: 4, free: noResources, demand: small };
    await pool.pass(3);
    expect(new Set(await pool.place(small, 20))).toEqual(new Set(['idle']));
  });
});

test('heartbeats stay bounded as the pool grows, also for the one worker of its kind', async () => {
  for (const size of [10, 120]) {
    const pool = new Pool(size, identical);
    pool.start('odd', { ...usual, platform: 'win32-x64' });
    await pool.pass(8);
    const sent = [];
    pool.onSend = (from, to, message) => sent.push({ from, to, ...message });
    await pool.pass(4);
    const heartbeats = sent.filter(({ kind }) => kind === 'heartbeat');
    const bySender = countsOf(heartbeats.map(({ from }) => from));
    expect(Math.max(...bySender.values())).toBeLessThanOrEqual(4 * heartbeatsPerPeriod);
    const lengths = heartbeats.map(({ sides }) => sides.flatMap(({ reports }) => reports).length);
    expect(Math.max(...lengths)).toBeLessThanOrEqual(relaysPerHeartbeat + 2);
    expect(sent.length / 4 / size).toBeLessThan(8);
    expect(sent.filter(({ to }) => to === 'odd').length / 4).toBeLessThan(10);
  }
});

test('neighbours carry loads that are three periods old at most', async () => {
  const pool = await settled(40, mixed);
  for (const worker of pool.all) worker.load = { ...worker.load, waiting: 7 };
  await pool.pass(3.1);
  for (const { can } of pool.all) {
    expect(can.neighbours().length).toBeGreaterThanOrEqual(4);
    expect(can.neighbours().every(({ load }) => load.waiting === 7)).toBe(true);
  }
});

test('odd messages do no lasting harm', async () => {
  const pool = new Pool(6, mixed);
  const samples = new Map();
  pool.onSend = (_from, _to, message) => samples.set(message.kind, JSON.stringify(message));
  await pool.pass(2);
  await pool.find({});
  pool.onSend = () => {};
  expect(samples.size).toBe(6);
  const oddities = [null, -1, 0.5, 1e300, 'x', [], {}, [null], true];
  const { can } = pool.workers.get('w0');
  for (const odd of oddities) can.receive('w1', odd);
  for (const text of samples.values())
    for (let i = 0; i < 150; i++) {
      const spoil = (_name, value) =>
        pool.random.chance(0.02) ? pool.random.pick(oddities) : value;
      can.receive('w1', JSON.parse(text, spoil));
    }
  await pool.place(small);
  await pool.pass(12);
  await expectSound(pool);
});
