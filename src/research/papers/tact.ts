// The experiments of Yu and Vahdat, "The Costs and Limits of Availability for Replicated Services".
import type { BoundOptions } from '../../database/coordination/types.ts';
import type { Table } from '../../report/table.ts';
import { formatShare } from '../format.ts';
import { at, sum, upTo } from '../lists.ts';
import { Cluster, isAccepted } from './cluster.ts';
import type { ExperimentContext } from './runs.ts';

const replicas = 8;
const periodMs = 10_000;
const timeoutMs = 5_000;
const meanOutageMs = 545_000;
/** One replica of eight is then cut off, which is a quarter of the paths: 4% in all. */
const outageShare = 0.16;
const outages = 4;
/** Of the time between two outages only this much is played: enough for a lazy bound to fill up again. */
const playedCalmMs = 300_000;

const voters = (count: number): number[] => upTo(count).map(() => 1);

async function bind(cluster: Cluster, bound: BoundOptions): Promise<void> {
  await at(cluster.nodes, 0).db.bounds.set('n', { timeoutMs, ...bound });
  await cluster.settle();
  cluster.world.network.latencyMs = 20;
  cluster.connect('on demand');
  await cluster.sleep(periodMs);
}

/** The share of writes that are accepted; under a bound on staleness, of reads. */
function availability(seed: string, bound: BoundOptions): Promise<number> {
  return Cluster.run(seed, voters(replicas), async (cluster) => {
    await bind(cluster, bound);
    const calls: Promise<boolean>[] = [];
    const play = async (durationMs: number): Promise<void> => {
      for (const turn of upTo(Math.round((replicas * durationMs) / periodMs))) {
        const { db } = at(cluster.nodes, turn % replicas);
        calls.push(isAccepted(bound.stalenessMs === undefined ? db.add('n', 1) : db.get('n')));
        await cluster.sleep(periodMs / replicas);
      }
    };
    // Evenly spread over an exponential distribution, so that a few outages stand for many.
    const lengths = upTo(outages).map((index) => -Math.log(1 - (index + 0.5) / outages));
    for (const [index, length] of lengths.entries()) {
      await play(playedCalmMs * (0.5 + cluster.world.random.fraction()));
      cluster.split((node) => Number(node === 2 * index));
      await play((length * outages * meanOutageMs) / sum(lengths));
      cluster.split(() => 0);
    }
    const refused = (await Promise.all(calls)).filter((isOk) => !isOk).length;
    return 1 - refused / ((replicas * outages * meanOutageMs) / outageShare / periodMs);
  });
}

export async function tactAvailability({ seed, onActivity }: ExperimentContext): Promise<Table[]> {
  const cases: [string, BoundOptions][] = [
    ...[0, 35, 140, 560].map((numerical): [string, BoundOptions] => [
      `Numerical error ${numerical}`,
      { numerical },
    ]),
    ...[0, 10, 40, 160].map((order): [string, BoundOptions] => [`Order error ${order}`, { order }]),
    ...[0, 60, 240, 960].map((seconds): [string, BoundOptions] => [
      `Staleness ${seconds} s`,
      { stalenessMs: 1_000 * seconds },
    ]),
    ['All three at 0', { numerical: 0, order: 0, stalenessMs: 0 }],
  ];
  const rows: string[][] = [];
  for (const [index, [label, bound]] of cases.entries()) {
    onActivity?.('availability', index, cases.length);
    // At 0 there is nothing to do early.
    const isZero = Object.values(bound).every((limit) => limit === 0);
    const lazy = await availability(`${seed} tact`, { ...bound, eager: false });
    const eager = isZero ? lazy : await availability(`${seed} tact`, { ...bound, eager: true });
    rows.push([label, formatShare(lazy), formatShare(eager)]);
  }
  return [
    {
      title: 'Share of calls accepted, at 4% path failure (simulated):',
      columns: ['Bound', 'Lazy', 'Eager'],
      rows,
    },
  ];
}

const splitWrites = 12;

function acceptedInSplit(seed: string, bound: BoundOptions): Promise<number> {
  return Cluster.run(seed, voters(replicas), async (cluster) => {
    await bind(cluster, bound);
    cluster.split((node) => node >> 1);
    let accepted = 0;
    for (const turn of upTo(splitWrites))
      accepted += Number(await isAccepted(at(cluster.nodes, 6 + (turn % 2)).db.add('n', 1)));
    return accepted;
  });
}

export async function tactLimit({ seed }: ExperimentContext): Promise<Table[]> {
  const rows: string[][] = [];
  const accepted = async (bound: BoundOptions): Promise<string> =>
    String(await acceptedInSplit(`${seed} stress`, bound));
  for (const numerical of [0, 6, 12, 24, 42]) {
    const ours = [
      await accepted({ numerical }),
      await accepted({ numerical, writers: ['6', '7'] }),
    ];
    rows.push([`Numerical error ${numerical}`, String(Math.min(splitWrites, numerical)), ...ours]);
  }
  for (const order of [0, 6, 12])
    rows.push([`Order error ${order}`, String(splitWrites), await accepted({ order }), '']);
  const columns = ['Bound', 'Upper bound', 'Quorate', 'Quorate, told who writes'];
  return [
    {
      title: `Writes accepted, of the ${splitWrites} made during the split (simulated):`,
      columns,
      rows,
    },
  ];
}

export async function tactMessages({ seed, onActivity }: ExperimentContext): Promise<Table[]> {
  const [members, writes, gapMs] = [7, 1_400, 1_000 / 1.4];
  const bounds = [18, 36, 72, 144];
  const rows: string[][] = [];
  for (const [index, numerical] of bounds.entries()) {
    onActivity?.('messages', index, bounds.length);
    const { dials, messages } = await Cluster.run(
      `${seed} messages`,
      voters(members),
      async (cluster) => {
        await bind(cluster, { numerical, eager: false });
        cluster.resetCounts();
        const calls: Promise<unknown>[] = [];
        for (const _ of upTo(writes)) {
          calls.push(cluster.world.random.pick(cluster.nodes).db.add('n', 1));
          await cluster.sleep(gapMs);
        }
        await Promise.all(calls);
        return { dials: cluster.dials, messages: cluster.messages };
      },
    );
    rows.push([
      String(numerical),
      ((members - 1) ** 2 / numerical).toFixed(2),
      (dials / writes).toFixed(2),
      (messages / writes).toFixed(1),
    ]);
  }
  const columns = ['Numerical error', 'Pushes, by the paper', 'Syncs', 'Messages'];
  return [{ title: 'For each write, under a lazy bound (simulated):', columns, rows }];
}
