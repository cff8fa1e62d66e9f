// How well the shipped predictor knows a synthetic network of several sites.
import { Landmarks, type Meter } from '../../jobs/scheduling/gangs/landmarks.ts';
import { pairOf } from '../../jobs/scheduling/gangs/prober.ts';
import type { Table } from '../../report/table.ts';
import { Random } from '../../sim/world/random.ts';
import { formatShare } from '../format.ts';
import { at, upTo } from '../lists.ts';

const hostCount = 128;
const networks = 10;
const jitter = 0.05;
/** The latency that separates pairs within a site from pairs between sites. */
const boundMs = 2;

/** Sites lie on a plane, so the network is not quite a tree. Each host adds its own link. */
function roundTripsOf(random: Random, siteCount: number): (a: string, b: string) => number {
  const sites = upTo(siteCount).map(() => ({
    x: 60 * random.fraction(),
    y: 60 * random.fraction(),
    uplinkMs: 1 + 4 * random.fraction(),
  }));
  const hosts = upTo(hostCount).map(() => ({
    site: random.pick(sites),
    linkMs: 0.05 + 0.25 * random.fraction(),
  }));
  return (a, b) => {
    const [one, other] = [at(hosts, Number(a)), at(hosts, Number(b))];
    const [from, to] = [one.site, other.site];
    const wideMs = Math.hypot(from.x - to.x, from.y - to.y) + from.uplinkMs + to.uplinkMs;
    return one.linkMs + other.linkMs + (from === to ? 0 : wideMs);
  };
}

async function row(seed: number, sites: number): Promise<string[]> {
  const hosts = upTo(hostCount).map(String);
  const pairs: { trueMs: number; predictedMs: number }[] = [];
  let probed = 0;
  for (const network of upTo(networks)) {
    const random = new Random(`${seed} latency ${sites} ${network}`);
    const trueMs = roundTripsOf(random, sites);
    const measured = new Map<string, number>();
    const meter: Meter = {
      roundTripMs: (a, b) => (a === b ? 0 : measured.get(pairOf(a, b))),
      async measure(source, others) {
        for (const other of others.filter((it) => meter.roundTripMs(source, it) === undefined))
          measured.set(
            pairOf(source, other),
            trueMs(source, other) * (1 + jitter * random.fraction()),
          );
      },
    };
    const landmarks = await Landmarks.survey(meter, hosts, boundMs);
    probed += measured.size;
    for (const [index, a] of hosts.entries())
      for (const b of hosts.slice(index + 1))
        if (!measured.has(pairOf(a, b)))
          pairs.push({ trueMs: trueMs(a, b), predictedMs: landmarks.predictMs(a, b) });
  }
  const errors = pairs
    .map(({ trueMs, predictedMs }) => Math.abs(predictedMs - trueMs) / trueMs)
    .sort((a, b) => a - b);
  const shareWrong = (isNear: boolean): string => {
    const those = pairs.filter(({ trueMs }) => trueMs <= boundMs === isNear);
    const wrong = those.filter(({ predictedMs }) => predictedMs <= boundMs !== isNear);
    return formatShare(wrong.length / those.length);
  };
  return [
    String(sites),
    formatShare(probed / (probed + pairs.length)),
    ...[0.5, 0.95, 0.99].map((share) => at(errors, Math.floor(share * errors.length)).toFixed(2)),
    shareWrong(true),
    shareWrong(false),
  ];
}

export async function predictionTable(seed: number): Promise<Table> {
  return {
    title: `Relative error of predicted round trips among ${hostCount} hosts, over the pairs not probed (simulated):`,
    columns: [
      'Sites',
      'Pairs probed',
      'Median',
      '95th',
      '99th',
      'Near, taken for far',
      'Far, taken for near',
    ],
    rows: await Promise.all([5, 10, 20, 40].map((sites) => row(seed, sites))),
  };
}
