// Local reads, timed by the same code on Quorate and on the bare store.
import { demand, demandEqual, itemAt } from '../harness/failure.ts';
import { perSecond } from '../harness/statistics.ts';
import { type Dataset, pairsOf } from './data.ts';
import { Random } from './random.ts';

export interface LocalReader {
  /** Reads each key in turn, and gives how many it found. */
  getEach(keys: readonly string[]): number | Promise<number>;
  /** Reads everything, and gives how many entries there were. */
  scan(): Promise<number>;
}

export interface ReadRates {
  readonly point: number;
  readonly scan: number;
}

/** `pass` gives how many entries it read. It is warmed up for half as long as it is timed. */
async function rateOf(ms: number, pass: () => Promise<number>): Promise<number> {
  const repeat = async (forMs: number): Promise<number> => {
    const startMs = performance.now();
    let count = 0;
    while (performance.now() - startMs < forMs) count += await pass();
    return perSecond(count, performance.now() - startMs);
  };
  await repeat(ms / 2);
  return repeat(ms);
}

export async function timeReads(
  reader: LocalReader,
  dataset: Dataset,
  entries: number,
  ms: number,
): Promise<ReadRates> {
  const keys = pairsOf(dataset).map(([key]) => key);
  const random = new Random('keys to read');
  const point = await rateOf(ms, async () => {
    const chosen = Array.from({ length: 1_000 }, () => itemAt(keys, random.below(keys.length)));
    demand((await reader.getEach(chosen)) === chosen.length, 'a read missed its key.');
    return chosen.length;
  });
  const scan = await rateOf(ms, async () => {
    demandEqual('entries in a scan', await reader.scan(), entries);
    return entries;
  });
  return { point, scan };
}
