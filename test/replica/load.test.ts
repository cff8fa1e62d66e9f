// How a connected space spends its messages and flushes. All time here is simulated.
import { deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { limits } from '../../src/base/limits.ts';
import type { Machine, Node } from '../../src/sim/world/machine.ts';
import { World } from '../../src/sim/world/world.ts';
import { encodeFrame } from '../../src/sync/frames.ts';
import { decodePacked } from '../../src/sync/packing.ts';
import { SyncSession } from '../../src/sync/session.ts';

async function space(links: string[]) {
  const members = ['a', 'b', 'c'].map((name) => ({ name, weight: 1 }));
  const world = await World.found({ seed: 1, rule: 'resilient', members });
  const machine = (name?: string) => world.machines.find((one) => one.name === name) as Machine;
  const sessions = links.flatMap((pair) => {
    const [near, far] = [machine(pair[0]).running, machine(pair[1]).running];
    const ends = world.network.connect(near, far);
    return [
      new SyncSession(near, ends[0], far.replica.self),
      new SyncSession(far, ends[1], near.replica.self),
    ];
  });
  const sleep = (ms: number) => world.run(world.scheduler.sleep(ms));
  await sleep(1_000);
  world.network.latencyMs = 0.2;
  for (const { disk } of world.machines) disk.latencyMs = 0.5;
  const timeOf = async (work: () => Promise<unknown>) => {
    const startMs = world.scheduler.nowMs;
    await world.run(work());
    return world.scheduler.nowMs - startMs;
  };
  const [a, b, c] = world.machines.map(({ running }) => running) as [Node, Node, Node];
  return { world, machine, sessions, sleep, timeOf, a, b, c };
}

const mesh = ['ab', 'bc', 'ca'];

async function writeInTurn({ db, name }: Node, count: number) {
  for (let index = 0; index < count; index++) await (await db.put(name, index)).outcome;
}

const blocksHeld = ({ replica }: Node) =>
  [...replica.log.heads.values()].reduce((sum, { seq }) => sum + seq, 0);

test('on a mesh, each block is sent to each replica once', { tags: 'slow' }, async () => {
  const { world, sessions, sleep, a, b, c } = await space(mesh);
  const sent = () => sessions.reduce((sum, { sentBlocks }) => sum + sentBlocks, 0);
  const [sentBefore, heldBefore] = [sent(), blocksHeld(a)];
  await world.run(Promise.all([a, b].map((node) => writeInTurn(node, 100))));
  await sleep(2_000);
  expect([blocksHeld(b), blocksHeld(c)]).toEqual([blocksHeld(a), blocksHeld(a)]);
  expect(sent() - sentBefore).toBe(2 * (blocksHeld(a) - heldBefore));
});

test('a stream of single writes costs the writer two flushes each, and the others one', {
  tags: 'slow',
}, async () => {
  const { world, sleep, a, c } = await space(mesh);
  const before = world.machines.map(({ disk }) => disk.writes);
  await world.run(writeInTurn(a, 200));
  const each = world.machines.map(({ disk }, index) => (disk.writes - (before[index] ?? 0)) / 200);
  expect(each.map(Math.round)).toEqual([2, 1, 1]);
  await sleep(50);
  expect(await c.db.committed.get('a')).toBe(199);
});

test('a replica in the middle of a line passes blocks on at once', async () => {
  const { timeOf, a, c } = await space(['ab', 'bc']);
  const changes = c.db.committed.watch();
  expect(await timeOf(() => Promise.all([a.db.put('k', 1), changes.next()]))).toBeLessThan(10);
});

test('a writer that closes at its commit has told its peers first', async () => {
  const { world, sleep, a, b, c } = await space(['ab', 'ac']);
  await world.run(writeInTurn(a, 1).then(() => a.db.close()));
  await sleep(100);
  expect([await b.db.committed.get('a'), await c.db.committed.get('a')]).toEqual([0, 0]);
});

test('a frozen voter is waited for once, and not in every split round', {
  tags: 'slow',
}, async () => {
  const { world, timeOf, a, b } = await space(mesh);
  for (const name of 'ab') world.network.block('c', name);
  const inStep = async () => {
    for (let round = 0; round < 40; round++)
      await Promise.all([writeInTurn(a, 1), writeInTurn(b, 1)]);
  };
  // Each wait is 50 ms.
  expect(await timeOf(inStep)).toBeLessThan(40 * 20);
});

/** Writers that wait for `put`, and never for an outcome. */
async function flood({ db, replica }: Node, transactions: number) {
  const then = Array.from({ length: 100 }, (_, index) => ({ delete: `k${index}` }));
  let [left, peak] = [transactions, 0];
  const writer = async () => {
    while (left-- > 0) {
      await db.submit({ then });
      peak = Math.max(peak, replica.queues.pendingOperations);
    }
  };
  await Promise.all(Array.from({ length: 20 }, writer));
  return peak;
}

test('writers are slowed to the pace of a slow quorum', { tags: 'slow' }, async () => {
  const { world, machine, sleep, a } = await space(mesh);
  for (const name of 'bc') machine(name).disk.latencyMs = 100;
  expect(await world.run(flood(a, 500))).toBeLessThan(20_000);
  await sleep(5_000);
  expect((await world.run(a.db.status())).pending).toBe(0);
});

test('a quorum that has gone silent slows writers, but stops neither them nor a close', {
  tags: 'slow',
}, async () => {
  const { world, timeOf, a } = await space(mesh);
  for (const name of 'bc') world.network.block(name, 'a');
  expect(await timeOf(() => flood(a, 200))).toBeGreaterThan(2_000);
  const last = flood(a, 20);
  expect(await timeOf(() => Promise.all([last, a.db.close()]))).toBeLessThan(50);
});

test('writers that are offline are not slowed', async () => {
  const { timeOf, a } = await space([]);
  expect(await timeOf(() => flood(a, 400))).toBeLessThan(50);
});

test('what a peer has missed travels compressed', async () => {
  const { world, a, b } = await space([]);
  const note = 'left at the side door, signed for by the night porter';
  await world.run(
    Promise.all(Array.from({ length: 2_000 }, (_, id) => a.db.put(`parcel/${id}`, { id, note }))),
  );
  let bytes = 0;
  world.network.onSend = (message) => {
    bytes += message.length;
  };
  await world.run(world.exchange(b, a));
  expect(await b.db.committed.get('parcel/1999')).toEqual({ id: 1_999, note });
  expect(bytes).toBeLessThan((2_000 * note.length) / 2);
});

test.each([
  ['is not compressed data', Uint8Array.of(255, 255)],
  ['would be larger than a frame may be', deflateRawSync(new Uint8Array(limits.maxFrameBytes + 1))],
])('a packed frame that %s is refused', (_, bytes) => {
  expect(() => decodePacked(encodeFrame({ kind: 'packed', bytes }))).toThrow(/cannot be unpacked/);
});
