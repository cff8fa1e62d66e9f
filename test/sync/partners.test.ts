import { expect, onTestFinished, test } from 'vitest';
import { systemEnvironment } from '../../src/base/environment.ts';
import type { FeedId } from '../../src/consensus/ids.ts';
import { Spaces } from '../../src/network.ts';
import { Cluster } from '../../src/research/papers/cluster.ts';
import { Random } from '../../src/sim/world/random.ts';
import { Bandit, starvedAfterLaps } from '../../src/sync/partners/bandit.ts';
import { joinWard } from '../../src/sync/partners/wards.ts';
import { answerProbe, findShared } from '../../src/sync/probe.ts';
import { eventually } from '../support/http.ts';
import { linkPair } from '../support/memory-space.ts';
import { failure, workspace } from '../support/spaces.ts';

test('one port serves many spaces, and two processes sync those that they share', async () => {
  const place = workspace();
  const [work, workThere] = await place.space(['work', 'work-there']);
  const [home, homeThere] = await place.space(['home', 'home-there']);
  const [diary, club] = [await place.create('diary'), await place.create('club')];
  const here = new Spaces([work, diary]);
  const server = await here.listen({ port: 0 });
  onTestFinished(() => server.close());
  const there = new Spaces([club, workThere, homeThere]);
  await Promise.all([work.put('note', 'work'), home.put('note', 'home')]);
  expect([...(await there.sync(server.address)).keys()]).toEqual([workThere]);
  expect([await workThere.get('note'), await homeThere.get('note')]).toEqual(['work', undefined]);

  here.add(home);
  const connection = there.connect(server.address);
  await eventually(async () => expect(await homeThere.committed.get('note')).toBe('home'));
  await connection.close();
  await work.close();
  expect(await there.sharedWith(server.address)).toEqual([homeThere]);
  await expect(new Spaces([club]).sync(server.address)).rejects.toMatchObject(
    failure('PEER_REFUSED', 'none of these'),
  );
  expect(() => here.add(homeThere)).toThrow('same space');
});

test('a probe looks the same whatever is shared, and has nothing in common with the next', async () => {
  const [a, b, c] = ['aa', 'bb', 'cc'].map((byte) => byte.repeat(32)) as [string, string, string];
  const messages: string[] = [];
  const probe = async (ours: string[], theirs: string[]) => {
    const [near, far] = linkPair();
    const found = findShared(near, ours, systemEnvironment);
    const asked = await far.receive();
    const answer = answerProbe(asked, theirs, systemEnvironment);
    messages.push(
      ...[asked.subarray(2), answer].map((bytes) => Buffer.from(bytes).toString('hex')),
    );
    far.send(answer);
    return found;
  };
  expect([await probe([a, b], [b, c]), await probe([a, b], [b, c]), await probe([a], [])]).toEqual([
    [b],
    [b],
    [],
  ]);
  expect(new Set(messages.map(({ length }) => length)).size).toBe(1);
  const tags = messages.flatMap((message) => message.match(/.{32}/g) ?? []);
  expect(new Set(tags).size).toBe(tags.length);
});

test('the bandit prefers a useful partner, follows a change, and starves nobody', () => {
  const feeds = Array.from({ length: 10 }, (_, index) => String(index) as FeedId);
  const [bandit, random] = [new Bandit(), new Random(1)];
  for (const useful of ['3', '7']) {
    const picks = Array.from({ length: 2_000 }, () => {
      const partner = bandit.choose(feeds, random.fraction());
      bandit.note(
        partner,
        partner === useful ? { informed: 2, tookMs: 100 } : { informed: 0, tookMs: 10_000 },
      );
      return partner;
    });
    expect(picks.slice(-1_000).filter((partner) => partner === useful).length).toBeGreaterThan(800);
    const span = (starvedAfterLaps + 1) * feeds.length;
    for (let start = 0; start + span < picks.length; start += 50)
      expect(new Set(picks.slice(start, start + span)).size).toBe(feeds.length);
  }
});

test(
  'wards have few connections, and mend themselves round members that are cut off',
  { tags: 'slow' },
  () =>
    Cluster.run(
      'wards',
      Array.from({ length: 20 }, (_, index) => Number(index === 0)),
      async (cluster) => {
        const wardOf = (node: number) => `ward ${node % 5}`;
        cluster.world.network.latencyMs = 5;
        cluster.introduce(wardOf);
        for (const [node, peers] of cluster.peers.entries())
          void joinWard(peers, wardOf(node), () => {}, cluster.signal);
        const holders = async (key: string) => {
          await cluster.nodes[0]?.db.put(key, 1);
          await cluster.sleep(40_000);
          return (await Promise.all(cluster.nodes.map(({ db }) => db.committed.get(key)))).filter(
            Boolean,
          ).length;
        };
        expect(await holders('all')).toBe(20);
        expect(cluster.links).toBeLessThanOrEqual(30);
        // The whole of one ward, and one member of three others.
        cluster.split((node) => (node % 5 === 1 || [2, 8, 14].includes(node) ? 1 + node : 0));
        expect(await holders('some')).toBe(13);
        cluster.split(() => 0);
        expect(await holders('again')).toBe(20);
        expect(cluster.links).toBeLessThanOrEqual(30);
      },
    ),
);

test.each([{ gossip: 20 }, { ward: 'east' }])(
  'with %o, members find each other by addresses that they remember',
  async (habit) => {
    const place = workspace();
    const [desk, van, shop] = await place.space(['desk', 'van', 'shop']);
    const { address } = await desk.listen({ port: 0 });
    await shop.listen({ port: 0, ...habit });
    for (const db of [shop, van]) await db.sync(address);
    await desk.close();
    const back = await place.reopen(van);
    await back.listen({ port: 0, ...habit });
    expect(await (await back.put('k', 1)).outcome).toEqual({ status: 'committed' });
  },
);
