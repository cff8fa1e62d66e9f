// The mixes of the Yahoo! Cloud Serving Benchmark.
import { demand, itemAt } from '../harness/failure.ts';
import { type Dataset, inBatches, pairsOf, valueBytes } from './data.ts';
import { drive, type Pace, type Tally } from './drive.ts';
import type { Random } from './random.ts';
import type { Consistency, Store } from './store.ts';
import { zipfian } from './zipfian.ts';

export interface Mix {
  readonly readShare: number;
  readonly write: 'update' | 'read-modify-write';
  readonly consistency: Consistency;
}

/** A value starts with a count of its read-modify-writes, so that a lost one shows. */
const counterDigits = 8;
const counterOf = (value: string): number => Number(value.slice(0, counterDigits));
const valueWith = (counter: number, random: Random): string =>
  `${counter}`.padStart(counterDigits, '0') + random.text(valueBytes - counterDigits);
const keysOf = (dataset: Dataset): string[] => pairsOf(dataset).map(([key]) => key);

export async function loadRecords(store: Store, random: Random, dataset: Dataset): Promise<void> {
  for (const keys of inBatches(keysOf(dataset), 100))
    await store.putAll(keys.map((key) => [key, valueWith(0, random)]));
}

export async function runMix(
  store: Store,
  random: Random,
  dataset: Dataset,
  { readShare, write, consistency }: Mix,
  pace: Pace,
): Promise<Tally & { modified: number }> {
  const nextKey = zipfian(keysOf(dataset), random);
  const increment = (value: string): string => valueWith(counterOf(value) + 1, random);
  let modified = 0;
  const tally = await drive(pace, async (_, isOver) => {
    const key = nextKey();
    if (random.fraction() < readShare) {
      const value = await store.get(key, consistency);
      demand(typeof value === 'string' && value.length === valueBytes, 'a read missed its record.');
    } else if (write === 'update') await store.put(key, valueWith(0, random));
    else if (await store.modify(key, increment, isOver)) modified++;
    else return false;
    return true;
  });
  return { ...tally, modified };
}

/** The caller has seen all replicas agree, so a serializable read is enough. */
export async function sumCounters(store: Store, dataset: Dataset): Promise<number> {
  const keys = keysOf(dataset);
  let total = 0;
  await drive({ inFlight: 256, count: keys.length }, async (index) => {
    const value = await store.get(itemAt(keys, index), 'serializable');
    total += counterOf(String(value));
  });
  return total;
}
