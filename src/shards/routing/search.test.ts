import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Process } from '../../sim/world/process.ts';
import { Random } from '../../sim/world/random.ts';
import { Scheduler } from '../../sim/world/scheduler.ts';
import { parsePattern } from './pattern.ts';
import { Search } from './search.ts';

const servers = [...'ABCDE'];
const place = (prefix, owners) => ({ prefix, version: 1, shard: `s${prefix}`, owners });
const deepest = (places, key) =>
  places.reduce(
    (best, one) =>
      key.startsWith(one.prefix) && one.prefix.length >= (best?.prefix.length ?? 0) ? one : best,
    undefined,
  );
const parentOf = (places, { prefix }) =>
  prefix === '' ? undefined : deepest(places, prefix.slice(0, -1))?.prefix;
const keysOf = ({ hits }) => hits.map(([key]) => key);

function network(places, keys, seed = 1) {
  const [scheduler, random] = [new Scheduler(), new Random(seed)];
  const environment = new Process(scheduler, random, { offsetMs: 0 });
  const net = {
    scheduler,
    searches: {},
    scanned: [],
    silent: new Set(),
    unreachable: new Set(),
    copies: () => 1,
    delayMs: () => random.integer(1, 20),
    /** The tree as a server sees it, or undefined if it declines. */
    view: async (_server, _prefix) => places,
    run(pattern, { limit = 100, ...options } = {}) {
      const start = deepest(places, parsePattern(pattern).literalPrefix);
      const query = { pattern, limit };
      return scheduler.run(net.searches.A.run(start, query, { timeoutMs: 10_000, ...options }));
    },
  };
  for (const self of servers)
    net.searches[self] = new Search({
      self,
      environment,
      isReachable: (server) => !net.unreachable.has(server),
      send(to, message) {
        for (let left = net.silent.has(to) ? 0 : net.copies(); left > 0; left--)
          scheduler.after(net.delayMs(), () => net.searches[to].receive(self, message));
      },
      async scan(prefix, { pattern, limit }) {
        const view = await net.view(self, prefix);
        if (view === undefined) return undefined;
        net.scanned.push(prefix);
        const own = keys.filter((key) => deepest(view, key).prefix === prefix);
        const found = own.filter(parsePattern(pattern).matches).sort();
        return {
          hits: found.slice(0, limit).map((key) => [key, new Uint8Array()]),
          hasMore: found.length > limit,
          children: view.filter((one) => one.prefix !== prefix && parentOf(view, one) === prefix),
        };
      },
    });
  return net;
}

test('complete means what a naive search finds, whatever the network and the owners do', {
  tags: 'slow',
}, async () => {
  const name = fc.string({ unit: fc.constantFrom('a', 'b', '/'), maxLength: 4, size: 'max' });
  const names = fc.uniqueArray(name, { maxLength: 20, size: 'max' });
  const outcomes = { complete: 0, partial: 0 };
  const property = fc.asyncProperty(names, names, fc.nat(), async (prefixes, keys, seed) => {
    const random = new Random(seed);
    const owners = () => random.shuffled(servers).slice(0, random.integer(1, 3));
    const places = [...new Set(['', ...prefixes])].map((prefix) => place(prefix, owners()));
    const net = network(places, keys, seed);
    const trouble = random.pick([0, 0.1, 0.4]);
    net.copies = () => (random.chance(trouble) ? 0 : random.integer(1, 3));
    net.delayMs = () => random.exponential(1 + 1_000 * trouble);
    // An owner that is behind has not yet split some nodes off.
    net.view = async (_server, prefix) =>
      random.chance(trouble / 2)
        ? undefined
        : places.filter((one) => prefix.startsWith(one.prefix) || !random.chance(trouble));
    const pattern = random.pick(['**', '*', 'a**', '**/b*', '{a,/}?*']);
    const limit = random.pick([0, 3, 100]);
    const result = await net.run(pattern, { limit, known: random.shuffled(places).slice(0, 5) });

    const expected = keys.filter(parsePattern(pattern).matches).sort();
    outcomes[result.isComplete ? 'complete' : 'partial']++;
    expect(net.scheduler.nowMs).toBeLessThanOrEqual(10_000);
    expect(result.isComplete).toBe(result.missing.length === 0);
    if (trouble === 0) expect(result.isComplete).toBe(true);
    expect(keysOf(result)).toEqual(expected.filter((key) => keysOf(result).includes(key)));
    if (result.isComplete) {
      expect(keysOf(result)).toEqual(expected.slice(0, limit));
      expect(result.hasMore).toBe(expected.length > limit);
    } else if (limit === 100)
      for (const key of expected.filter((one) => !keysOf(result).includes(one)))
        expect(deepest(result.missing, key)).toBeDefined();
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
  expect(Math.min(outcomes.complete, outcomes.partial)).toBeGreaterThan(20);
});

const tree = [place('', ['A']), place('a', ['B', 'C']), place('ab', ['D']), place('z', ['E'])];
const keys = ['0', 'a1', 'ab1', 'z1'];

test('scans each node that may match once, though messages are repeated', async () => {
  const net = network(tree, keys);
  net.copies = () => 3;
  expect(keysOf(await net.run('[0a]*'))).toEqual(['0', 'a1', 'ab1']);
  expect(net.scanned).toEqual(['', 'a', 'ab']);
});

test.each(['is silent', 'declines', 'fails'])('asks another owner when one %s', async (how) => {
  for (const bad of 'BC') {
    const net = network(tree, keys);
    if (how === 'is silent') net.silent.add(bad);
    net.view = async (server) => {
      if (server === bad && how === 'fails') throw new Error('The disk has failed.');
      return server === bad ? undefined : tree;
    };
    expect(await net.run('**')).toMatchObject({ isComplete: true, hits: { length: 4 } });
  }
});

test.each(['silent', 'unreachable'])('goes on below a %s node', async (how) => {
  const net = network(tree, keys);
  net[how] = new Set('BC');
  const result = await net.run('**', { known: tree });
  expect(result).toMatchObject({ isComplete: false, missing: [tree[1]] });
  expect(keysOf(result)).toEqual(['0', 'ab1', 'z1']);
  expect(net.scheduler.nowMs).toBeLessThan(how === 'silent' ? 6_000 : 100);
});

test('waits for a slow scan', async () => {
  const net = network(tree, keys);
  net.view = () => net.scheduler.sleep(8_000).then(() => tree);
  expect((await net.run('z*')).isComplete).toBe(true);
});

test('a tree too deep for one pool of tokens is still accounted for', async () => {
  const deep = Array.from({ length: 140 }, (_, depth) => place('a'.repeat(depth), ['B']));
  deep.push(place('a'.repeat(140), ['C']));
  const net = network(deep, []);
  net.view = async (_server, { length }) => deep.slice(length, length + 2);
  expect((await net.run('**')).isComplete).toBe(true);
  net.silent.add('C');
  expect(await net.run('**')).toMatchObject({ isComplete: false, missing: [deep.at(-1)] });
});

test('refuses bad input, ignores odd messages, and ends on a signal or on closing', async () => {
  const { A } = network(tree, keys).searches;
  const codeOf = (start, limit, options) =>
    A.run(start, { pattern: '**', limit }, { timeoutMs: 10, ...options }).catch(({ code }) => code);
  const controller = new AbortController();
  const codes = [
    codeOf(tree[1], 1),
    codeOf(tree[0], -1),
    codeOf(tree[0], 1, { timeoutMs: Number.NaN }),
    codeOf(tree[0], 1, { signal: controller.signal }),
    codeOf(tree[0], 1),
  ];
  for (const type of ['scan', 'scanned', 'declined', 7])
    A.receive('B', { type, search: '', branch: '', share: 'x' });
  A.receive('B', null);
  controller.abort();
  A.close();
  expect(await Promise.all(codes)).toEqual([
    ...Array(3).fill('INVALID_INPUT'),
    'ABORTED',
    'CLOSED',
  ]);
});
