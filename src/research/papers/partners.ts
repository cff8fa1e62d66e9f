// Whom to sync with. The first is the experiment of Bengfort, "Planetary Scale Data Storage"; the second has Roam's wards.
import type { FeedId } from '../../consensus/ids.ts';
import type { Table } from '../../report/table.ts';
import { Bandit, type Chooser } from '../../sync/partners/bandit.ts';
import { gossip } from '../../sync/partners/gossip.ts';
import { joinWard } from '../../sync/partners/wards.ts';
import { at, sum, upTo } from '../lists.ts';
import { Cluster } from './cluster.ts';
import { type ExperimentContext, mean, spread } from './runs.ts';

/** Latitude and longitude of the cities that the paper's 15 regions are near. */
const regions: readonly (readonly [number, number])[] = [
  [38.9, -77.4],
  [40.0, -83.0],
  [37.4, -122.0],
  [45.8, -119.7],
  [45.5, -73.6],
  [-23.5, -46.6],
  [53.3, -6.3],
  [51.5, -0.1],
  [48.9, 2.3],
  [50.1, 8.7],
  [19.1, 72.9],
  [1.3, 103.8],
  [37.6, 127.0],
  [35.7, 139.7],
  [-33.9, 151.2],
];
const perRegion = 3;
const voters = 5;
const roundMs = 125;

/** Light in fibre, on a route half as long again as the great circle, and half a millisecond at the ends. */
function oneWayMs(from: number, to: number): number {
  const [[latA = 0, lonA = 0], [latB = 0, lonB = 0]] = [from, to].map((node) =>
    at(regions, node % regions.length).map((degrees) => (degrees * Math.PI) / 180),
  ) as [number[], number[]];
  const cosine =
    Math.sin(latA) * Math.sin(latB) + Math.cos(latA) * Math.cos(latB) * Math.cos(lonA - lonB);
  return 0.5 + (1.5 * 6_371 * Math.acos(Math.min(1, cosine))) / 200;
}

const uniform: Chooser = {
  choose: (candidates, chance) => candidates[Math.floor(chance * candidates.length)] as FeedId,
  note: () => {},
};

const weightsOf = (size: number): number[] => upTo(size).map((index) => Number(index < voters));

/** Resolves with the time from a write until every replica holds it. */
async function timeToSpread(cluster: Cluster, writer: number, key: string): Promise<number> {
  const { db, replica } = at(cluster.nodes, writer);
  const startMs = cluster.nowMs;
  await db.put(key, 'x'.repeat(100));
  const position = { feed: replica.self, seq: replica.log.heads.get(replica.self)?.seq ?? 0 };
  for (const node of cluster.nodes)
    while (!node.replica.log.holds(position)) await cluster.sleep(5);
  return cluster.nowMs - startMs;
}

function visibility(
  seed: string,
  makeChooser: () => Chooser,
): Promise<{ delaysMs: number[]; syncs: number }> {
  const [trainingWrites, writes, gapMs] = [45, 45, 1_000];
  return Cluster.run(seed, weightsOf(regions.length * perRegion), async (cluster) => {
    cluster.world.network.latencyOf = (from, to) => oneWayMs(Number(from), Number(to));
    cluster.introduce(() => '');
    for (const peers of cluster.peers)
      void gossip(peers, { everyMs: roundMs, chooser: makeChooser() }, () => {}, cluster.signal);
    const delays: Promise<number>[] = [];
    for (const index of upTo(trainingWrites + writes)) {
      if (index === trainingWrites) cluster.resetCounts();
      delays.push(timeToSpread(cluster, index % cluster.nodes.length, `k${index}`));
      await cluster.sleep(gapMs);
    }
    const syncs = cluster.dials / cluster.nodes.length / ((writes * gapMs) / 1_000);
    return { syncs, delaysMs: (await Promise.all(delays)).slice(trainingWrites) };
  });
}

export async function partners({ seed, onActivity }: ExperimentContext): Promise<Table[]> {
  const choosers = [
    ['Uniform', () => uniform],
    ['Bandit', () => new Bandit()],
  ] as const;
  const results: { name: string; delaysMs: number[]; syncs: number }[] = [];
  for (const [index, [name, make]] of choosers.entries()) {
    onActivity?.('choice of partner', index, choosers.length);
    results.push({ name, ...(await visibility(`${seed} partners`, make)) });
  }
  const baseMs = mean(at(results, 0).delaysMs);
  return [
    {
      title: 'Until a write is visible on all 45 replicas (simulated):',
      columns: ['Choice', 'Mean, ms', 'Longest, ms', 'Sooner by', 'Syncs a second, each'],
      rows: results.map(({ name, delaysMs, syncs }) => [
        name,
        spread(delaysMs, 0),
        Math.max(...delaysMs).toFixed(0),
        `${Math.round(100 - (100 * mean(delaysMs)) / baseMs)}%`,
        syncs.toFixed(1),
      ]),
    },
  ];
}

function traffic(seed: string, size: number): Promise<string[]> {
  const [wardSize, writes, gapMs] = [10, 20, 2_000];
  return Cluster.run(seed, weightsOf(size), async (cluster) => {
    const { network, random } = cluster.world;
    const wardOf = (node: number): string => `ward ${node % (size / wardSize)}`;
    network.latencyMs = 10;
    cluster.introduce(wardOf);
    for (const [index, peers] of cluster.peers.entries())
      void joinWard(peers, wardOf(index), () => {}, cluster.signal);
    await cluster.sleep(5_000);
    const [links, setUpBytes] = [cluster.links, cluster.bytes];
    cluster.resetCounts();
    const delays: Promise<number>[] = [];
    for (const index of upTo(writes)) {
      delays.push(timeToSpread(cluster, random.integer(0, size - 1), `k${index}`));
      await cluster.sleep(gapMs);
    }
    const delaysMs = await Promise.all(delays);
    const pending = async (): Promise<number> =>
      sum(await Promise.all(cluster.nodes.map(async ({ db }) => (await db.status()).pending)));
    while ((await pending()) > 0) await cluster.sleep(gapMs);
    const each = (total: number, digits = 0): string => (total / size).toFixed(digits);
    return [
      String(size),
      each(cluster.bytes / writes),
      each(cluster.messages / writes, 1),
      each(2 * links, 1),
      mean(delaysMs).toFixed(0),
      each(setUpBytes / 1_000),
    ];
  });
}

export async function wards({ seed, onActivity }: ExperimentContext): Promise<Table[]> {
  const sizes = [50, 150, 500];
  const rows: string[][] = [];
  for (const [index, size] of sizes.entries()) {
    onActivity?.('traffic', index, sizes.length);
    rows.push(await traffic(`${seed} wards`, size));
  }
  return [
    {
      title: 'For each replica, with five voters, in wards of ten (simulated):',
      columns: [
        'Replicas',
        'Bytes a write',
        'Messages a write',
        'Connections',
        'Visible on all, ms',
        'To connect, KB',
      ],
      rows,
    },
  ];
}
