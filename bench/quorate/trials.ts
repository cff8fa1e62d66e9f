// The loads that only Quorate runs, or that its peer runs in a way of its own.
import type { Database, QuorateError } from 'quorate';
import { demand, itemAt } from '../harness/failure.ts';
import { until } from '../harness/waiting.ts';
import { type Dataset, documentsOf, randomPair } from '../load/data.ts';
import { drive, type Pace } from '../load/drive.ts';
import { hits, type Ranked, rankedDocuments, timeQueries } from '../load/queries.ts';
import type { Random } from '../load/random.ts';
import type { LocalReader } from '../load/reads.ts';
import { committed } from './store.ts';

export interface Flood {
  readonly written: number;
  readonly refused: number;
  readonly peakBacklog: number;
}

export interface Churn {
  readonly count: number;
  /** Without it, every write has a key of its own. */
  readonly keys?: number;
  readonly waitsForCommit?: boolean;
}

export async function putEach(
  db: Database,
  entries: readonly (readonly [string, unknown])[],
): Promise<void> {
  await drive({ inFlight: 4_000, count: entries.length }, (index) =>
    committed(db.put(...itemAt(entries, index))),
  );
}

export async function untilCommitted(db: Database, key: string): Promise<void> {
  const changes = db.committed.watch({ gte: key, lte: key });
  if ((await db.committed.get(key)) === undefined) await changes.next();
  await changes.return?.();
}

export async function checkDocuments(db: Database, dataset: Dataset): Promise<void> {
  for (const [key, { text }] of documentsOf(dataset)) {
    const held = await db.committed.get<{ text: string }>(key);
    demand(held?.text === text, `the document ${key} did not arrive.`);
  }
}

export function readerOf(db: Database): LocalReader {
  return {
    async getEach(keys) {
      let found = 0;
      for (const key of keys) if ((await db.get(key)) !== undefined) found++;
      return found;
    },
    async scan() {
      let found = 0;
      for await (const { value } of db.list()) if (value !== undefined) found++;
      return found;
    },
  };
}

export async function timeIndex(db: Database, dataset: Dataset, ms: number): Promise<number> {
  await putEach(
    db,
    rankedDocuments(dataset).map(([id, document]) => [`ranked/${id}`, document]),
  );
  const ranked = await db.collection<Ranked, Ranked, 'rank'>('ranked', {
    indexes: { rank: 'rank' },
  });
  const between = async (gte: number): Promise<Ranked[]> =>
    (await ranked.query({ index: 'rank', gte, lt: gte + hits, limit: hits })).items.map(
      ({ value }) => value,
    );
  return timeQueries(between, dataset, ms);
}

/** Writes as fast as `put` resolves, and never waits for an outcome. */
export async function flood(db: Database, random: Random, pace: Pace): Promise<Flood> {
  let refused = 0;
  let peakBacklog = 0;
  let isDone = false;
  const writing = drive(pace, () =>
    db.put(...randomPair(random)).catch((error: QuorateError) => {
      if (error.code !== 'BACKLOG_FULL') throw error;
      refused++;
      return false;
    }),
  ).finally(() => {
    isDone = true;
  });
  const sampling = until('the writers end', async () => {
    peakBacklog = Math.max(peakBacklog, (await db.status()).backlog.operations);
    return isDone;
  });
  const [{ done }] = await Promise.all([writing, sampling]);
  return { written: done, refused, peakBacklog };
}

/** Values are 100 bytes that do not compress. */
export async function churn(db: Database, { count, keys, waitsForCommit }: Churn): Promise<void> {
  await drive({ inFlight: 500, count }, (index) => {
    const key = keys ? `key/${index % keys}` : crypto.randomUUID().slice(0, 13);
    const writing = db.put(key, crypto.getRandomValues(new Uint8Array(100)));
    return waitsForCommit ? committed(writing) : writing;
  });
}
