import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Process } from '../../sim/world/process.ts';
import { Random } from '../../sim/world/random.ts';
import { Scheduler } from '../../sim/world/scheduler.ts';
import { digestOf, hashName, mayHold } from './digest.ts';
import { Router } from './router.ts';

const place = (prefix, owners, version = 1) => ({ prefix, version, shard: `s${prefix}`, owners });
const deepest = (places, key) =>
  places
    .filter(({ prefix }) => key.startsWith(prefix))
    .sort((a, b) => b.prefix.length - a.prefix.length)[0];

function network(servers, places, settings = {}, seed = 1) {
  const [scheduler, random] = [new Scheduler(), new Random(seed)];
  const environment = new Process(scheduler, random, { offsetMs: 0 });
  const net = {
    routers: {},
    loads: {},
    sent: [],
    silent: new Set(),
    unreachable: new Set(),
    isLost: (_message) => false,
    scheduler,
    random,
    lookup: (from, key, options) =>
      scheduler.run(net.routers[from].lookup(key, undefined, options)),
    sleep: (ms) => scheduler.run(scheduler.sleep(ms)),
    assign(all) {
      const parentOf = (child) =>
        deepest(
          all.filter((other) => other !== child),
          child.prefix,
        );
      const nodes = all.map((one) => ({
        place: one,
        parent: parentOf(one),
        children: all.filter((other) => parentOf(other) === one),
      }));
      for (const self of servers)
        net.routers[self].own(nodes.filter((node) => node.place.owners.includes(self)));
    },
  };
  for (const self of servers)
    net.routers[self] = new Router({
      self,
      environment,
      settings,
      load: () => net.loads[self] ?? 0,
      isReachable: (server) => !net.unreachable.has(server),
      send(to, message) {
        net.sent.push({ from: self, to, message });
        if (net.silent.has(to) || net.isLost(message)) return;
        scheduler.after(random.integer(1, 9), () => net.routers[to]?.receive(self, message));
      },
    });
  net.assign(places);
  return net;
}

test('a lookup finds the deepest node in any tree, at its first attempt', { tags: 'slow' }, () => {
  const name = fc.string({ unit: fc.constantFrom('a', 'b', '\xff'), maxLength: 7, size: 'max' });
  const names = fc.array(name, { maxLength: 30, size: 'max' });
  const property = fc.asyncProperty(names, names, fc.nat(), async (prefixes, keys, seed) => {
    const random = new Random(seed);
    const servers = [...'ABCDEFGHIJKL'];
    const owners = () => random.shuffled(servers).slice(0, random.integer(1, 2));
    const places = [...new Set(['', ...prefixes])].map((prefix) => place(prefix, owners()));
    const settings = { maxAttempts: 1, cacheSize: 1 + (seed % 8), replicaLifetimeMs: 300 };
    const net = network(servers, places, settings, seed);
    for (const server of servers) {
      net.routers[server].hint([random.pick(places)]);
      if (!places.some((one) => one.owners.includes(server))) net.routers[server].hint([places[0]]);
      net.loads[server] = random.pick([0, 1]);
    }
    for (const key of [...keys, ...keys])
      expect((await net.lookup(random.pick(servers), key)).place).toEqual(deepest(places, key));
  });
  return fc.assert(property, { seed: 1, numRuns: 60 });
});

const chain = [place('', ['R']), place('a', ['A']), place('ab', ['B']), place('z', ['Z'])];

test('the second lookup goes straight there, and then all is quiet', async () => {
  const net = network([...'RABZ'], chain);
  expect(await net.lookup('Z', 'abc')).toEqual({ place: chain[2], hops: 3 });
  expect((await net.lookup('Z', 'abd')).hops).toBe(1);
  expect((await net.lookup('Z', 'zz')).hops).toBe(0);
  await expect(net.scheduler.run(new Promise(() => {}))).rejects.toThrow('nothing is due');
  expect(net.scheduler.nowMs).toBeLessThan(100);
});

test('a digest gives a shortcut to a node that was on no path', async () => {
  const hopsWith = async (usesDigests) => {
    const net = network([...'RABZ'], [...chain, place('zy', ['B'])], { usesDigests });
    await net.lookup('Z', 'zy');
    return (await net.lookup('Z', 'abc')).hops;
  };
  expect([await hopsWith(true), await hopsWith(false)]).toEqual([1, 3]);
});

test.each([1, 8, 24, 500])('a digest of %i names holds them, and seldom others', (count) => {
  const names = Array.from({ length: count }, (_, index) => index.toString(2));
  const digest = digestOf(names);
  expect(names.every((name) => mayHold(digest, hashName(name)))).toBe(true);
  const others = Array.from({ length: 10_000 }, (_, index) => (count + index).toString(2));
  expect(others.filter((name) => mayHold(digest, hashName(name))).length).toBeLessThan(30);
});

test('silent owners are gone round, and with none left the lookup fails in time', async () => {
  const net = network([...'ABCX'], [place('', [...'ABC'])]);
  net.routers.X.hint([place('', [...'ABC'])]);
  net.silent = new Set('AB');
  for (let i = 0; i < 5; i++) expect((await net.lookup('X', 'k')).hops).toBe(1);
  net.silent.add('C');
  const startMs = net.scheduler.nowMs;
  await expect(net.lookup('X', 'k')).rejects.toMatchObject({ code: 'PEER_UNREACHABLE' });
  expect(net.scheduler.nowMs - startMs).toBe(6_000);
  net.unreachable = new Set('ABC');
  await expect(net.lookup('X', 'k')).rejects.toMatchObject({ code: 'PEER_UNREACHABLE' });
  expect(net.scheduler.nowMs - startMs).toBe(6_000);
});

test.each(['answers', 'is silent'])(
  'a node that moved is found if its old owner %s',
  async (how) => {
    const net = network([...'RABZN'], chain);
    await net.lookup('Z', 'abc');
    const moved = place('ab', ['N'], 2);
    net.assign(chain.with(2, moved));
    if (how === 'is silent') net.silent.add('B');
    expect((await net.lookup('Z', 'abc')).place).toEqual(moved);
    net.routers.Z.hint([chain[2]]);
    expect(await net.lookup('Z', 'abc')).toEqual({ place: moved, hops: 1 });
  },
);

test('an owner that hears of a newer place stops answering', async () => {
  const net = network([...'RABZN'], chain);
  const moved = place('ab', ['N'], 2);
  const stale = { place: chain[2], parent: chain[1], children: [] };
  net.routers.N.own([{ ...stale, place: moved }]);
  net.routers.B.hint([moved]);
  net.routers.B.own([stale]);
  expect(await net.lookup('B', 'abc')).toEqual({ place: moved, hops: 1 });
});

test('lookups between servers that point at each other end', async () => {
  const net = network([...'AB'], []);
  net.routers.A.hint([place('', ['B'])]);
  net.routers.B.hint([place('', ['A'])]);
  await expect(net.lookup('A', 'k')).rejects.toMatchObject({ code: 'PEER_UNREACHABLE' });
  expect(net.sent.length).toBeLessThan(40);
});

const pair = [place('', ['R']), place('z', ['Z'])];
const split = [...pair, place('k', ['K'])];

/** Z holds a replica of the root. */
async function replicated() {
  const net = network([...'RZK'], pair);
  net.loads.R = 1;
  await net.lookup('Z', 'k');
  await net.sleep(50);
  net.loads.R = 0;
  expect(await net.lookup('Z', 'k')).toEqual({ place: pair[0], hops: 0 });
  return net;
}

test('a replica expires unless an owner renews it', async () => {
  const net = await replicated();
  for (let i = 0; i < 5; i++) {
    await net.sleep(10_000);
    expect((await net.lookup('Z', 'k')).hops).toBe(0);
  }
  expect(net.routers.Z.replicasTaken).toBe(1);
  net.silent.add('R');
  await net.sleep(30_000);
  await expect(net.lookup('Z', 'k')).rejects.toMatchObject({ code: 'PEER_UNREACHABLE' });
});

test('a copy that comes again does not revive a replica', async () => {
  const net = await replicated();
  await net.sleep(30_000);
  net.routers.Z.receive('R', net.sent.find(({ message }) => message.type === 'copies').message);
  expect((await net.lookup('Z', 'k')).hops).toBe(1);
});

test('a replica that is silent, or gone, is gone round', async () => {
  for (const isSilent of [true, false]) {
    const net = await replicated();
    const pointer = { place: pair[0], replicas: ['Z'] };
    net.routers.K.receive('R', { type: 'new-replicas', pointer });
    if (isSilent) net.silent.add('Z');
    else net.routers.Z.receive('R', { type: 'withdraw', prefix: '' });
    expect(await net.lookup('K', 'k')).toEqual({ place: pair[0], hops: isSilent ? 1 : 2 });
  }
});

test('replicas are withdrawn when their node changes', async () => {
  const net = await replicated();
  net.assign(split);
  await net.sleep(50);
  expect((await net.lookup('Z', 'k')).place).toEqual(split[2]);
});

test.each(['Z', 'K'])('only an owner answers %s once an answer is refuted', async (asker) => {
  const net = await replicated();
  net.isLost = ({ type }) => type === 'withdraw';
  net.assign([...pair, place('q', ['R'])]);
  // K's only way in is Z, with its stale replica.
  net.routers.K.hint([pair[1]]);
  expect((await net.lookup(asker, 'q')).place).toEqual(pair[0]);
  expect((await net.lookup(asker, 'q', { refuted: pair[0] })).place.prefix).toBe('q');
});

test('a signal or closing ends a lookup', async () => {
  const net = network([...'RZ'], pair);
  const controller = new AbortController();
  const [aborted, closed] = [controller.signal, undefined].map((signal) =>
    net.routers.Z.lookup('k', signal).catch(({ code }) => code),
  );
  controller.abort();
  net.routers.Z.close();
  expect([await aborted, await closed]).toEqual(['ABORTED', 'CLOSED']);
  await expect(net.lookup('Z', 'k')).rejects.toMatchObject({ code: 'CLOSED' });
});

test('messages with any field spoilt are survived', async () => {
  const net = await replicated();
  const spoilt = (value) => [
    ...[undefined, null, -1, Number.NaN, 'x', [], {}],
    ...(typeof value === 'object' && !(value instanceof Uint8Array)
      ? Object.keys(value).flatMap((field) =>
          spoilt(value[field]).map((odd) =>
            Object.assign(structuredClone(value), { [field]: odd }),
          ),
        )
      : []),
  ];
  for (const { from, to, message } of [...net.sent])
    for (const odd of spoilt(message)) net.routers[to].receive(from, odd);
  await net.sleep(1_000);
});
