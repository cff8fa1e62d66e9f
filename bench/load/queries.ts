// An indexed range query, timed by the same code on Quorate and on PouchDB.
import { demandEqual } from '../harness/failure.ts';
import { perSecond } from '../harness/statistics.ts';
import { type Dataset, pairsOf } from './data.ts';
import { Random } from './random.ts';

export interface Ranked {
  readonly text: string;
  readonly rank: number;
}

/** How many documents each query finds. */
export const hits = 100;

/** Each rank occurs once, in an order that has nothing to do with the keys'. */
export function rankedDocuments(dataset: Dataset): [id: string, document: Ranked][] {
  return pairsOf(dataset).map(([id, text], rank) => [id, { text, rank }]);
}

/** Queries a second, one at a time, after as long a warm-up. `find` gives those from a rank up to `hits` above it. */
export async function timeQueries(
  find: (from: number) => Promise<Ranked[]>,
  { count }: Dataset,
  ms: number,
): Promise<number> {
  const random = new Random('queries');
  const rate = async (): Promise<number> => {
    const startMs = performance.now();
    let done = 0;
    for (; performance.now() - startMs < ms; done++) {
      const from = random.below(count - hits);
      const found = await find(from);
      demandEqual('the documents found', found.length, hits);
      demandEqual('the last rank found', found.at(-1)?.rank, from + hits - 1);
    }
    return perSecond(done, performance.now() - startMs);
  };
  await rate();
  return rate();
}
