// The routing experiment of Silaghi, "Replication Techniques for Peer-to-Peer Networks", on the shipped router.
import { grouped } from '../../base/words.ts';
import type { Table } from '../../report/table.ts';
import { formatShare } from '../format.ts';
import { at } from '../lists.ts';
import type { ExperimentContext } from './runs.ts';
import { type Counts, runLookups, type Setup } from './terradir-network.ts';

/** The paper's settings, except for the times: its runs last 250 s. */
const setup: Setup = {
  servers: 4_096,
  levels: 15,
  queriesPerSecond: 2_000,
  warmUpMs: 4_000,
  phases: 4,
  phaseMs: 4_000,
  zipfOrder: 0,
};

/** The paper's table 3.3. */
const published = [
  { zipfOrder: 0, hops: '11', dropped: 287, replicas: 893 },
  { zipfOrder: 0.75, hops: '10.8', dropped: 265, replicas: 1_058 },
  { zipfOrder: 1, hops: '9.9', dropped: 582, replicas: 1_681 },
  { zipfOrder: 1.25, hops: '7.9', dropped: 2_433, replicas: 2_421 },
  { zipfOrder: 1.5, hops: '6.3', dropped: 5_134, replicas: 2_989 },
];

const variants: readonly (Partial<Setup> & { readonly name: string })[] = [
  { name: 'No digests', settings: { usesDigests: false } },
  { name: 'No caches or digests', settings: { usesDigests: false, cacheSize: 0 } },
  { name: 'No replication', settings: { replicasPerOwnedNode: 0 } },
  { name: 'No replication', settings: { replicasPerOwnedNode: 0 }, zipfOrder: 1.5 },
  { name: 'All start out knowing the root', isRootKnown: true },
];

const demandOf = (order: number): string => (order === 0 ? 'Uniform' : `Zipf ${order.toFixed(2)}`);
const meanHops = ({ hops, answered }: Counts): string => (hops / answered).toFixed(1);

export async function terradir({ seed, onActivity }: ExperimentContext): Promise<Table[]> {
  const runs = [
    ...published.map(({ zipfOrder }) => ({ name: 'As shipped', zipfOrder })),
    ...variants,
  ];
  const results: (Counts & { name: string; demand: string })[] = [];
  for (const [index, { name, ...changes }] of runs.entries()) {
    onActivity?.('lookups', index, runs.length);
    const counts = await runLookups(`${seed} terradir`, { ...setup, ...changes });
    results.push({ name, demand: demandOf(changes.zipfOrder ?? 0), ...counts });
  }
  const compared = [at(results, 0), ...results.slice(published.length - 1)];
  return [
    {
      title: 'Lookups among 4,096 servers, for 20 s here and 250 s in the paper (simulated):',
      columns: [
        'Demand',
        'Hops, paper',
        'Here',
        'Dropped, paper',
        'Here',
        'Replicas made, paper',
        'Here',
      ],
      rows: published.map((paper, index) => {
        const here = at(results, index);
        const counts = [paper.dropped, here.dropped, paper.replicas, here.replicas];
        return [here.demand, paper.hops, meanHops(here), ...counts.map((count) => grouped(count))];
      }),
    },
    {
      title: 'What each mechanism buys (simulated):',
      columns: ['Demand', 'Router', 'Hops', 'Unanswered', 'Replicas made'],
      rows: compared
        .toSorted((a, b) => Number(a.demand !== 'Uniform') - Number(b.demand !== 'Uniform'))
        .map((run) => [
          run.demand,
          run.name,
          meanHops(run),
          formatShare(1 - run.answered / run.queries),
          grouped(run.replicas),
        ]),
    },
  ];
}
