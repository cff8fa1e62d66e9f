// What an admin can do when a change, a transaction or a whole shard is stuck.

import { BoundError, InvalidInputError, RejectedError, UnreachableError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import { requestsIn } from './background/planner.ts';
import { unfinishedIn } from './background/sweeper.ts';
import type { Deadline } from './deadline.ts';
import type { Engine } from './engine.ts';
import { withLockSteps } from './hosting/steps.ts';
import { hasQuorum } from './listing.ts';
import {
  describeShard,
  isDraining,
  rootId,
  type Shard,
  type ShardMap,
  shardOf,
} from './map/map.ts';
import {
  abandoned,
  planned,
  requestsPrefix,
  shardNamed,
  type Target,
  withShard,
} from './map/planning.ts';
import { request, requireAdmin } from './requests.ts';
import type { ShardChange } from './types.ts';

const askForMs = 3_000;

/** Proposes the change until it commits, or `change` returns undefined. True if the map changed. */
async function commitMap(
  engine: Engine,
  deadline: Deadline,
  change: (map: ShardMap) => ShardMap | undefined,
): Promise<boolean> {
  deadline.timeoutError = (seconds) =>
    new BoundError(
      `The root did not commit that within ${seconds}. It is recorded, and may yet hold. \`quorate status\` says whom to sync with.`,
    );
  for (;;) {
    await requireAdmin(engine);
    const held = await engine.proposeMap(change, { asAdmin: true });
    if (held === undefined) return false;
    if (await held(deadline)) return engine.readMap().then(() => true);
  }
}

/** Drops the requests that wait, and the change under way if it has sealed nothing. Gives how many. */
export async function cancel(engine: Engine, deadline: Deadline): Promise<number> {
  const queued = await engine.root.read('local', requestsIn);
  if (queued.length > 0)
    await engine.root.record([
      withLockSteps(
        [{ gate: 'pass', must: true }],
        queued.map(([id]) => [requestsPrefix + id, null]),
      ),
    ]);
  let isTooLate = false;
  const hasEnded = await commitMap(engine, deadline, (map) => {
    isTooLate = map.change?.isBegun ?? false;
    return map.change && !isTooLate ? abandoned(map, 'It was cancelled.') : undefined;
  });
  if (isTooLate && queued.length === 0)
    throw new RejectedError(
      'the keys are already moving. Bring the two shards together, or give one up with `quorate shard recover`',
    );
  return queued.length + Number(hasEnded);
}

/** Ends every open cross-shard transaction, and returns their number. Unreachable shards are skipped. */
export async function finishAll(engine: Engine, deadline: Deadline): Promise<number> {
  const names = new Set<string>();
  for (const { id } of engine.mapCache.map.shards) {
    const unfinished = await engine.dispatcher
      .attempt(id, deadline, async (endpoint) => {
        const view = await endpoint.open({ view: 'committed' }, deadline);
        return unfinishedIn(view).finally(view.release);
      })
      .catch((error: unknown) => (error instanceof UnreachableError ? [] : Promise.reject(error)));
    for (const name of unfinished) {
      await engine.crossShard.resolve(name, id, deadline);
      names.add(name);
    }
  }
  return names.size;
}

/** The reachable voter with the most recent copy. This member counts too: it may have voted under a former name. */
async function bestDonorOf(engine: Engine, shard: Shard): Promise<string | undefined> {
  const answers = await Promise.all(
    [...new Set([engine.self, ...shard.voters.map(({ id }) => id)])].map(async (id) => {
      const endpoint = engine.dispatcher.endpointAt(shard, id);
      const found =
        endpoint &&
        (await engine
          .during(askForMs, (deadline) => endpoint.describe(deadline))
          .catch(() => undefined));
      return found ? [{ id, ...found }] : [];
    }),
  );
  return answers.flat().sort((a, b) => b.slot - a.slot || b.pending - a.pending)[0]?.id;
}

export async function recover(
  engine: Engine,
  name: string,
  target: Target,
  { empty, signal }: { empty: boolean; signal?: AbortSignal },
): Promise<ShardChange> {
  await engine.readMap();
  const { map } = engine.mapCache;
  const shard = shardNamed(map, name);
  if (shard.id === rootId)
    throw new InvalidInputError('To recover the root, use `quorate recover`.');
  const wanted = { kind: 'recover', shard: shard.id, target } as const;
  const marking = (lost: Shard['lost']) => (now: ShardMap) =>
    shardOf(now, shard.id) && withShard(now, shard.id, { lost });
  planned(
    { ...withShard(map, shard.id, { lost: {} }), change: undefined, epoch: map.epoch + 1 },
    '',
    wanted,
  );
  if (await hasQuorum(engine, shard.id, askForMs))
    throw new RejectedError(
      `${quoted(name)} has a quorum, so nothing has to be lost. Use \`quorate shard move\``,
    );
  const donor = await bestDonorOf(engine, shard);
  const ownsKeys = !isDraining(map, shard.id) && shard.id <= map.epoch;
  if (donor === undefined && !empty && (ownsKeys || map.change?.isBegun))
    throw new UnreachableError(
      `No voter of ${describeShard(shard)} is in reach, so there is no copy to take. Connect to one, or start its keys again with none of their data (--empty).`,
    );
  await engine.during(
    undefined,
    (deadline) => commitMap(engine, deadline, marking({ donor })),
    signal,
  );
  return request(engine, wanted);
}
