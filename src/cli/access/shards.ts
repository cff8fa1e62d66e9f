// The requests about shards.
import type { Database } from '../../index.ts';
import type {
  ChangeState,
  Location,
  RecoverShardOptions,
  SearchOptions,
  SearchResult,
  ShardList,
  Shards,
  ShardTarget,
} from '../../shards/index.ts';

async function shardsOf(database: Database): Promise<Shards> {
  return (await import('../../shards/index.ts')).openShards(database);
}

export type ShardRequest =
  | { kind: 'split' | 'move'; prefix: string; target: ShardTarget }
  | { kind: 'merge'; prefix: string }
  | { kind: 'follow'; prefix: string; options: false | { everyMs?: number } }
  | { kind: 'recover'; shard: string; options: RecoverShardOptions };

/** A repeat is refused, as the map would then make no sense. */
export async function changeShards(
  database: Database,
  request: ShardRequest,
  signal: AbortSignal,
): Promise<string> {
  const shards = await shardsOf(database);
  switch (request.kind) {
    case 'merge':
      return (await shards.merge(request.prefix)).id;
    case 'follow':
      return (await shards.follow(request.prefix, request.options)).id;
    case 'recover':
      return (await shards.recover(request.shard, { ...request.options, signal })).id;
    default:
      return (await shards[request.kind](request.prefix, request.target)).id;
  }
}

export async function shardChange(database: Database, id: string): Promise<ChangeState> {
  return (await shardsOf(database)).change(id).state();
}

export async function awaitShardChange(
  database: Database,
  id: string,
  signal: AbortSignal,
): Promise<ChangeState> {
  return (await shardsOf(database)).change(id).wait({ signal });
}

export async function listShards(database: Database): Promise<ShardList> {
  return (await shardsOf(database)).list();
}

export async function cancelShardChanges(
  database: Database,
  _: undefined,
  signal: AbortSignal,
): Promise<number> {
  return (await shardsOf(database)).cancel({ signal });
}

export async function finishTransactions(
  database: Database,
  _: undefined,
  signal: AbortSignal,
): Promise<number> {
  return (await shardsOf(database)).finish({ signal });
}

export async function locateKey(
  database: Database,
  key: string,
  signal: AbortSignal,
): Promise<Location> {
  return (await shardsOf(database)).locate(key, { signal });
}

export async function searchKeys(
  database: Database,
  { pattern, ...options }: SearchOptions & { pattern: string },
  signal: AbortSignal,
): Promise<SearchResult> {
  return (await shardsOf(database)).search(pattern, { ...options, signal });
}

export async function hasShards(database: Database): Promise<boolean> {
  return database.hasShards;
}
