import type { ByteString } from '../base/bytes.ts';
import { dataKey, type Key, userKey } from '../machine/keys.ts';
import { requestsIn } from './background/planner.ts';
import type { Engine } from './engine.ts';
import type { Description } from './hosting/endpoint.ts';
import { isDraining, rootId, type Shard, type ShardId } from './map/map.ts';
import type { ShardInfo, ShardList } from './types.ts';

const askForMs = 1_000;

export const shownPrefix = (prefix: ByteString): Key => userKey(dataKey(prefix));

export function hasQuorum(engine: Engine, id: ShardId, timeoutMs: number): Promise<boolean> {
  return engine
    .during(timeoutMs, (deadline) => engine.dispatcher.confirmQuorum(id, deadline))
    .then(
      () => true,
      () => false,
    );
}

export async function listShards(engine: Engine): Promise<ShardList> {
  const { mapCache, hosts, mesh, dispatcher, root } = engine;
  await engine.readMap();
  const { map } = mapCache;
  const { members } = await root.db.members.list();
  const confirming = map.shards.map(({ id }) => hasQuorum(engine, id, askForMs));
  const described = await Promise.all(
    map.shards.map(({ id }) =>
      engine
        .during(askForMs, (deadline) =>
          dispatcher.attempt(id, deadline, (endpoint) => endpoint.describe(deadline)),
        )
        .catch(() => undefined),
    ),
  );
  const quorate = await Promise.all(confirming);
  const infoOf = (shard: Shard, description: Description | undefined): ShardInfo => {
    const { id, name } = shard;
    const voters = id === rootId ? members.filter(({ weight }) => weight > 0) : shard.voters;
    const entries = map.entries
      .filter((entry) => entry.shard === id)
      .sort((a, b) => (a.prefix < b.prefix ? -1 : 1));
    const state = isDraining(map, id) ? 'draining' : id > map.epoch ? 'forming' : 'serving';
    return {
      name,
      id,
      voters: voters.map((voter) => voter.name),
      prefixes: entries.map(({ prefix }) => shownPrefix(prefix)),
      following: entries
        .filter(({ followMs }) => followMs)
        .map(({ prefix }) => shownPrefix(prefix)),
      state: shard.lost ? 'lost' : state,
      quorum: quorate[map.shards.indexOf(shard)] === true,
      local: hosts.joined(id) !== undefined,
      reachable: voters
        .filter((voter) => mesh.hopsTo(voter.id) !== undefined)
        .map((voter) => voter.name),
      ...(description && {
        slot: description.slot,
        pending: description.pending,
        parked: description.parked,
        holds: description.holds.length,
      }),
    };
  };
  const list: ShardList = {
    epoch: map.epoch,
    shards: map.shards.map((shard, at) => infoOf(shard, described[at])),
    queued: (await root.read('local', requestsIn)).length,
    problems: engine.problems.all,
  };
  const { change } = map;
  if (change === undefined) return list;
  const at = map.shards.findIndex(({ id }) => id === change.to);
  const to = map.shards[at] as Shard;
  const isForming = to.id === change.epoch && !change.isBegun;
  list.change = {
    id: change.request,
    epoch: change.epoch,
    from: map.shards.find(({ id }) => id === change.from)?.name ?? '',
    to: to.name,
    stage: change.isBegun ? 'moving' : 'preparing',
    waitingFor: to.voters.flatMap(({ name }) =>
      isForming && !described[at]?.voting.includes(name) ? name : [],
    ),
  };
  return list;
}
