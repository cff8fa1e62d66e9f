// The bare store: classic-level with its defaults, holding JSON values.
import { ClassicLevel } from 'classic-level';
import { obey } from '../harness/worker.ts';
import { changesTo, type Dataset, inBatches, type Pair, pairsOf } from '../load/data.ts';
import { type LocalReader, timeReads } from '../load/reads.ts';

let level: ClassicLevel<string, string>;

const reader: LocalReader = {
  getEach(keys) {
    let found = 0;
    for (const key of keys) if (level.getSync(key) !== undefined) found++;
    return found;
  },
  async scan() {
    let found = 0;
    for await (const [, value] of level.iterator()) if (value !== undefined) found++;
    return found;
  },
};

async function putAll(pairs: readonly Pair[]): Promise<void> {
  for (const batch of inBatches(pairs, 2_000))
    await level.batch(batch.map(([key, value]) => ({ type: 'put', key, value })));
}

const commands = {
  async load(directory: string, dataset: Dataset): Promise<void> {
    level = new ClassicLevel(directory, { valueEncoding: 'json' });
    await putAll(pairsOf(dataset));
    await level.close();
    await level.open();
  },
  change: (dataset: Dataset, count: number) => putAll(changesTo(dataset, count)),
  timeReads: (dataset: Dataset, entries: number, ms: number) =>
    timeReads(reader, dataset, entries, ms),
};

export type LevelCommands = typeof commands;

obey(commands);
