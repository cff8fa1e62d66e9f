// Both databases are in this process, which spares PouchDB its HTTP layer.
import PouchDB from 'pouchdb';
import find from 'pouchdb-find';
import { demand, demandEqual } from '../harness/failure.ts';
import { timeMs } from '../harness/waiting.ts';
import { obey } from '../harness/worker.ts';
import { type Dataset, documentsOf, inBatches } from '../load/data.ts';
import { hits, type Ranked, rankedDocuments, timeQueries } from '../load/queries.ts';

PouchDB.plugin(find);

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

  async timeQueries(directory: string, dataset: Dataset, ms: number): Promise<number> {
    const db = new PouchDB(directory, { view_update_changes_batch_size: 5_000 });
    for (const batch of inBatches(rankedDocuments(dataset), 2_000))
      await db.bulkDocs(batch.map(([_id, document]) => ({ _id, ...document })));
    await db.createIndex({ index: { fields: ['rank'], ddoc: 'rank' } });
    const between = async (from: number): Promise<Ranked[]> => {
      const selector = { rank: { $gte: from, $lt: from + hits } };
      const { docs, warning } = await db.find<Ranked>({ selector, use_index: 'rank', limit: hits });
      demand(warning === undefined, `PouchDB warns: ${warning}`);
      return docs;
    };
    await between(0);
    return timeQueries(between, dataset, ms);
  },
};

export type PouchCommands = typeof commands;

obey(commands);
