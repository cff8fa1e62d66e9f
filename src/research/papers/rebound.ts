// The experiment of Cetintemel and Keleher, "Efficient Distributed Precision Control in Symmetric Replication Environments".
import type { SubscribeOptions } from '../../database/coordination/types.ts';
import type { Table } from '../../report/table.ts';
import { at, upTo } from '../lists.ts';
import { Cluster } from './cluster.ts';
import type { ExperimentContext } from './runs.ts';

const servers = 5;
const updates = 500;
const meanGapMs = 5_000;
const latencyMs = 100;

/** The share of updates that are acknowledged without a message. With `isSkewed`, one server makes four in five. */
function localShare(seed: string, options: SubscribeOptions, isSkewed = false): Promise<string> {
  return Cluster.run(seed, [...upTo(servers).map(() => 1), 0], async (cluster) => {
    const { random, network } = cluster.world;
    network.latencyMs = latencyMs;
    cluster.connect('standing');
    await at(cluster.nodes, servers).db.bounds.subscribe('n', {
      ...options,
      writers: upTo(servers).map(String),
      leaseMs: 3_600_000,
    });
    const delays: Promise<number | Error>[] = [];
    for (const _ of upTo(updates)) {
      const server = isSkewed
        ? random.chance(0.8)
          ? 0
          : random.integer(1, servers - 1)
        : random.integer(0, servers - 1);
      const startMs = cluster.nowMs;
      delays.push(
        at(cluster.nodes, server)
          .db.add('n', 1)
          .then(
            () => cluster.nowMs - startMs,
            (error: Error) => error,
          ),
      );
      await cluster.sleep(random.exponential(meanGapMs));
    }
    const ends = await Promise.all(delays);
    for (const end of ends) if (end instanceof Error) throw end;
    const local = ends.filter((delayMs) => delayMs === 0).length;
    return `${Math.round((100 * local) / updates)}%`;
  });
}

export async function rebound({ seed, onActivity }: ExperimentContext): Promise<Table[]> {
  const margins = [0, 5, 10, 20, 50];
  const rows: string[][] = [];
  for (const [index, within] of margins.entries()) {
    onActivity?.('local commits', index, margins.length);
    const share = (
      options: Omit<SubscribeOptions, 'within'>,
      isSkewed?: boolean,
    ): Promise<string> =>
      localShare(`${seed} rebound`, { within, rebalance: false, ...options }, isSkewed);
    const perServer = Math.floor(within / servers);
    rows.push([
      String(within),
      `${perServer > 0 ? Math.round(100 - 100 / perServer) : 0}%`,
      await share({}),
      await share({ method: 'share' }),
      await share({}, true),
      await share({ rebalance: true }, true),
    ]);
  }
  const columns = [
    'Margin',
    'Partition, by the paper',
    'Partition',
    'Share',
    'One busy, fixed',
    'One busy, moving',
  ];
  return [
    {
      title: 'Share of updates acknowledged without waiting for a message (simulated):',
      columns,
      rows,
    },
  ];
}
