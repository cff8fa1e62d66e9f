// The loads, as commands of a worker. Quorate and etcd are driven by this same code.
import { timeMs } from '../harness/waiting.ts';
import { openAccounts, readBalances, runTransfers, type Transfers } from './bank.ts';
import { type Dataset, randomPair } from './data.ts';
import { drive, type Pace, type Tally } from './drive.ts';
import type { Random } from './random.ts';
import type { Store, TransferStyle } from './store.ts';
import { loadRecords, type Mix, runMix, sumCounters } from './ycsb.ts';

export type LoadCommands = {
  /** One put for each write, each to a new key. */
  write(pace: Pace): Promise<Tally>;
  /** Counts transactions, not their puts. */
  writeBatches(size: number, pace: Pace): Promise<Tally>;
  timeEachWrite(count: number): Promise<number[]>;
  loadRecords(dataset: Dataset): Promise<void>;
  runMix(dataset: Dataset, mix: Mix, pace: Pace): Promise<Tally & { modified: number }>;
  sumCounters(dataset: Dataset): Promise<number>;
  openAccounts(): Promise<void>;
  runTransfers(style: TransferStyle, pace: Pace): Promise<Transfers>;
  readBalances(): Promise<number[]>;
};

export function loadCommands(store: () => Store, random: Random): LoadCommands {
  const write = (): Promise<void> => store().put(...randomPair(random));
  return {
    write: (pace) => drive(pace, write),
    writeBatches: (size, pace) =>
      drive(pace, () => store().putAll(Array.from({ length: size }, () => randomPair(random)))),
    async timeEachWrite(count) {
      const times: number[] = [];
      while (times.length < count) times.push(await timeMs(write));
      return times;
    },
    loadRecords: (dataset) => loadRecords(store(), random, dataset),
    runMix: (dataset, mix, pace) => runMix(store(), random, dataset, mix, pace),
    sumCounters: (dataset) => sumCounters(store(), dataset),
    openAccounts: () => openAccounts(store()),
    runTransfers: (style, pace) => runTransfers(store(), random, style, pace),
    readBalances: () => readBalances(store()),
  };
}
