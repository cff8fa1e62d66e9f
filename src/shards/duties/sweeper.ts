// Finishes the transactions across shards whose starters have gone quiet.

import { pagesOf, prefixRange, type RowSource } from '../../base/range.ts';
import { holdsIn } from '../../machine/features/range-locks/rows.ts';
import type { ShardContext } from '../context.ts';
import type { Crossing } from '../keyspace/crossing.ts';
import { decisionsPrefix } from '../keyspace/crossing.ts';
import { Turns } from './turns.ts';

interface Dependencies extends ShardContext {
  readonly crossing: Crossing;
}

/** Only speed depends on this: a starter that was merely slow finds its hold gone, and begins again. */
const quietMs = 3_000;
const gapMs = 1_000;

/** The transactions that a shard holds keys for, or keeps the decision of. */
export async function unfinishedIn(rows: RowSource): Promise<string[]> {
  const names = (await holdsIn(rows)).flatMap(({ name }) => name || []);
  for await (const page of pagesOf(rows, { ...prefixRange(decisionsPrefix), reverse: false }))
    for (const [key] of page) names.push(key.slice(decisionsPrefix.length));
  return names;
}

export class Sweeper {
  readonly #engine: Dependencies;
  readonly #turns: Turns;
  readonly #underWay = new Set<string>();

  constructor(engine: Dependencies) {
    this.#engine = engine;
    this.#turns = new Turns(engine);
  }

  async tend(): Promise<void> {
    const engine = this.#engine;
    this.#turns.begin();
    for (const host of [...engine.hosts.all.values()]) {
      const shard = engine.atlas.shard(host.id);
      if (!host.isMember || !shard || shard.lost) continue;
      for (const name of await host.read('committed', unfinishedIn)) {
        const task = `${host.id} ${name}`;
        if (!this.#turns.isDue(task, [shard], gapMs, quietMs) || this.#underWay.has(task)) continue;
        this.#underWay.add(task);
        const resolve = (): Promise<void> =>
          engine.during(undefined, (patience) => engine.crossing.resolve(name, host.id, patience));
        void engine.troubles
          .watch('finishing a transaction', resolve)
          .then(() => this.#underWay.delete(task));
      }
    }
  }
}
