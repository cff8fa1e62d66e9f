// One replica in a process of its own, with the load that is put on it.
import type { Database, InviteOptions } from 'quorate';
import { timeMs, until } from '../harness/waiting.ts';
import { obey } from '../harness/worker.ts';
import { loadCommands } from '../load/commands.ts';
import { changesTo, type Dataset, documentsOf, inBatches, pairsOf } from '../load/data.ts';
import type { Pace } from '../load/drive.ts';
import { Random } from '../load/random.ts';
import { timeReads } from '../load/reads.ts';
import type { Store } from '../load/store.ts';
import { importQuorate } from './package.ts';
import { quorateStore } from './store.ts';
import * as trials from './trials.ts';

export interface Memory {
  readonly liveBytes: number;
  readonly rssBytes: number;
  readonly peakRssBytes: number;
}

const { create, join, open } = await importQuorate();
const [, , name = 'member'] = process.argv;
const random = new Random(name);
let db: Database;
let store: Store;

function adopt(opened: Database): void {
  db = opened;
  store = quorateStore(opened);
}

const commands = {
  ...loadCommands(() => store, random),

  create: async (directory: string) => adopt(await create(directory, { name })),
  /** Gives the time until the replica holds that many committed keys. */
  join: (directory: string, token: string, address: string, keys: number, as: string = name) =>
    timeMs(async () => {
      adopt(await join(directory, token, address, { name: as }));
      await until('the data has arrived', async () => (await db.status()).keys >= keys, 1);
    }),
  /** Gives the time until the first read. */
  open: (directory: string) =>
    timeMs(async () => {
      adopt(await open(directory));
      await db.get('key/0');
    }),
  close: () => db.close(),
  invite: (options: InviteOptions) => db.invite(options),
  listen: async () => (await db.listen({ port: 0 })).address,
  connect: (address: string) => void db.connect(address),
  sync: (address: string) => db.sync(address),
  status: () => db.status(),

  putPairs: (dataset: Dataset) => trials.putEach(db, pairsOf(dataset)),
  putDocuments: (dataset: Dataset) => trials.putEach(db, documentsOf(dataset)),
  async loadPairs(dataset: Dataset): Promise<void> {
    for (const pairs of inBatches(pairsOf(dataset), 2_000)) await store.putAll(pairs);
  },
  async putTentative(dataset: Dataset, count: number): Promise<void> {
    await Promise.all(changesTo(dataset, count).map((pair) => db.put(...pair)));
  },
  untilCommitted: (key: string) => trials.untilCommitted(db, key),
  checkDocuments: (dataset: Dataset) => trials.checkDocuments(db, dataset),
  timeReads: (dataset: Dataset, entries: number, ms: number) =>
    timeReads(trials.readerOf(db), dataset, entries, ms),
  timeQueries: (dataset: Dataset, ms: number) => trials.timeIndex(db, dataset, ms),
  flood: (pace: Pace) => trials.flood(db, random, pace),
  churn: (churn: trials.Churn) => trials.churn(db, churn),

  memory(): Memory {
    globalThis.gc?.();
    const { heapUsed, external, rss } = process.memoryUsage();
    const peakRssBytes = process.resourceUsage().maxRSS * 1024;
    return { liveBytes: heapUsed + external, rssBytes: rss, peakRssBytes };
  },
};

export type MemberCommands = typeof commands;

obey(commands);
