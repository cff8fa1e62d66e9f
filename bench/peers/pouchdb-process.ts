// Both databases are in this process, which spares PouchDB its HTTP layer.
import PouchDB from 'pouchdb';
import { demand, demandEqual } from '../harness/failure.ts';
import { timeMs } from '../harness/waiting.ts';
import { obey } from '../harness/worker.ts';
import { type Dataset, documentsOf, inBatches } from '../load/data.ts';

const settings = { batch_size: 2_000, batches_limit: 10, checkpoint: false };
let source: PouchDB;

const commands = {
  async load(directory: string, dataset: Dataset): Promise<void> {
    source = new PouchDB(directory);
    for (const batch of inBatches(documentsOf(dataset), 2_000))
      await source.bulkDocs(batch.map(([_id, document]) => ({ _id, ...document })));
  },

  async timeReplication(directory: string, dataset: Dataset): Promise<number> {
    const target = new PouchDB(directory);
    const ms = await timeMs(() => target.replicate.from(source, settings));
    const { rows } = await target.allDocs({ include_docs: true });
    const expected = new Map(documentsOf(dataset));
    demandEqual("PouchDB's documents", rows.length, dataset.count);
    demand(
      rows.every(({ id, doc }) => doc.text === expected.get(id)?.text),
      'PouchDB changed a document.',
    );
    await target.close();
    return ms;
  },
};

export type PouchCommands = typeof commands;

obey(commands);
