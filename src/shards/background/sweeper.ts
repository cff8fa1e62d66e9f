// Finishes the cross-shard transactions whose coordinators have gone silent.

import { pagesOf, prefixRange, type RowSource } from '../../base/range.ts';
import { holdsIn } from '../../machine/features/range-locks/rows.ts';
import type { ShardContext } from '../context.ts';
import type { CrossShard } from '../keyspace/cross-shard.ts';
import { decisionsPrefix } from '../keyspace/cross-shard.ts';
import { Stagger } from './stagger.ts';

interface Dependencies extends ShardContext {
  readonly crossShard: CrossShard;
}

/** Safety does not depend on this: a coordinator that was only slow finds its lock gone, and starts again. */
const quietMs = 3_000;
const gapMs = 1_000;

/** The names of the transactions that have a lock or a decision in this shard. */
export async function unfinishedIn(rows: RowSource): Promise<string[]> {
  const names = (await holdsIn(rows)).flatMap(({ name }) => name || []);
  for await (const page of pagesOf(rows, { ...prefixRange(decisionsPrefix), reverse: false }))
    for (const [key] of page) names.push(key.slice(decisionsPrefix.length));
  return names;
}

export class Sweeper {
  readonly #engine: Dependencies;
  readonly #stagger: Stagger;
  readonly #underWay = new Set<string>();

  constructor(engine: Dependencies) {
    this.#engine = engine;
    this.#stagger = new Stagger(engine);
  }

  async reconcile(): Promise<void> {
    const engine = this.#engine;
    this.#stagger.begin();
    for (const host of [...engine.hosts.all.values()]) {
      const shard = engine.mapCache.shard(host.id);
      if (!host.isMember || !shard || shard.lost) continue;
      for (const name of await host.read('committed', unfinishedIn)) {
        const task = `${host.id} ${name}`;
        if (!this.#stagger.isDue(task, [shard], gapMs, quietMs) || this.#underWay.has(task))
          continue;
        this.#underWay.add(task);
        const resolve = (): Promise<void> =>
          engine.during(undefined, (deadline) =>
            engine.crossShard.resolve(name, host.id, deadline),
          );
        void engine.problems
          .watch('finishing a transaction', resolve)
          .then(() => this.#underWay.delete(task));
      }
    }
  }
}
