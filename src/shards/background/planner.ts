// Turns requests into changes of the map, one at a time, and removes the shards that have drained.

import { messageOf, QuorateError } from '../../base/errors.ts';
import { pagesOf, prefixRange, type RowSource } from '../../base/range.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { holdsKey, lastParkedKey } from '../../machine/features/range-locks/rows.ts';
import { decodeValue } from '../../machine/value.ts';
import type { ShardContext } from '../context.ts';
import type { ShardHost } from '../hosting/host.ts';
import { decisionsPrefix } from '../keyspace/cross-shard.ts';
import { isDraining, rootId, type Shard, type ShardMap, shardOf } from '../map/map.ts';
import {
  planned,
  type Request,
  requestsPrefix,
  withoutShard,
  withResult,
  withShard,
} from '../map/planning.ts';
import { Stagger } from './stagger.ts';

const gapMs = 2_000;

/** The queued requests, oldest first by their authors' clocks. */
export async function requestsIn(rows: RowSource, limit?: number): Promise<[string, Request][]> {
  const requests: [string, Request][] = [];
  for await (const page of pagesOf(rows, { ...prefixRange(requestsPrefix), reverse: false }, limit))
    for (const [key, value] of page)
      requests.push([key.slice(requestsPrefix.length), decodeValue(value) as unknown as Request]);
  return requests;
}

export class Planner {
  readonly #engine: ShardContext;
  readonly #stagger: Stagger;

  constructor(engine: ShardContext) {
    this.#engine = engine;
    this.#stagger = new Stagger(engine);
  }

  async reconcile(): Promise<void> {
    const { mapCache } = this.#engine;
    this.#stagger.begin();
    for (const shard of mapCache.map.shards)
      if (isDraining(mapCache.map, shard.id) && mapCache.map.change?.from !== shard.id)
        await this.#windUp(shard);
    if (mapCache.map.change === undefined) await this.#planNext();
  }

  #isDue(task: string): boolean {
    return this.#stagger.isDue(task, [this.#engine.mapCache.shard(rootId) as Shard], gapMs);
  }

  async #planNext(): Promise<void> {
    const [first] = await this.#engine.root.read('committed', (rows) => requestsIn(rows, 1));
    if (first === undefined || !this.#isDue(first[0])) return;
    const [id, request] = first;
    const plan = (map: ShardMap): ShardMap | undefined => {
      try {
        return map.change ? undefined : planned(map, id, request);
      } catch (error) {
        if (!(error instanceof QuorateError)) throw error;
        return withResult(map, id, messageOf(error));
      }
    };
    await this.#engine.proposeMap(plan, { taken: requestsPrefix + id });
  }

  /** A shard outlives its keys until every voter has passed on all that it wrote there, however long one is away. */
  async #windUp(shard: Shard): Promise<void> {
    const { self, hosts, root } = this.#engine;
    const { id, voters, drained = [] } = shard;
    const awaited = voters.filter(
      (one) => !drained.includes(one.id) && !root.replica.departureOf(one.id as FeedId),
    );
    if (shard.lost || awaited.length === 0) {
      if (this.#isDue(`drop ${id}`))
        await this.#engine.proposeMap((map) =>
          shardOf(map, id) && map.change?.from !== id ? withoutShard(map, shard) : undefined,
        );
      return;
    }
    const host = hosts.joined(id);
    if (!host || !awaited.some((one) => one.id === self) || !(await isEmpty(host))) return;
    await this.#engine.proposeMap((map) => {
      const now = shardOf(map, id);
      return now && !now.drained?.includes(self)
        ? withShard(map, id, { drained: [...(now.drained ?? []), self] })
        : undefined;
    });
  }
}

async function isEmpty(host: ShardHost): Promise<boolean> {
  if (!host.isDraining || host.arriving > 0 || (await host.db.status()).pending > 0) return false;
  return host.read('committed', async (rows) => {
    const decisions = await rows.page({ ...prefixRange(decisionsPrefix), reverse: false }, 1);
    return (
      decisions.length === 0 && !(await rows.get(holdsKey)) && !(await rows.get(lastParkedKey))
    );
  });
}
