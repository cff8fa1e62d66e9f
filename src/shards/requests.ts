// Asking for a change of the map, and learning how it ends.
import { toHex } from '../base/bytes.ts';
import { InvalidInputError, LimitError, RejectedError } from '../base/errors.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { listed, quoted } from '../base/words.ts';
import { parseName } from '../consensus/names.ts';
import { parseOptions, parseText } from '../database/options.ts';
import type { Abortable } from '../database/types.ts';
import { parseList } from '../machine/fields.ts';
import { encodeValue } from '../machine/value.ts';
import { requestsIn } from './background/planner.ts';
import type { Engine } from './engine.ts';
import { stepIdPrefix, withLockSteps } from './hosting/steps.ts';
import { shardLimits } from './limits.ts';
import { decodeMap, mapKey, type ShardMap, type Voter } from './map/map.ts';
import { expected, planned, type Request, requestsPrefix, type Target } from './map/planning.ts';
import type { ChangeState, ShardChange } from './types.ts';

const lookEveryMs = 20;

export async function requireAdmin({ root }: Engine): Promise<void> {
  root.replica.throwIfWitness();
  root.replica.throwIfHalted();
  const self = (await root.db.members.list()).members.find((member) => member.self);
  if (self?.role !== 'admin')
    throw new RejectedError(`${root.db.name} is not an admin, and may not change the shards`);
}

export async function parseTarget(
  { root }: Engine,
  { voters, name, to }: { voters?: unknown; name?: unknown; to?: unknown },
): Promise<Target> {
  if ((voters === undefined) === (to === undefined) || (to !== undefined && name !== undefined))
    throw new InvalidInputError(
      'Give either the voters of a new shard, perhaps with its name, or the name of a shard that exists.',
    );
  if (to !== undefined) return { to: parseText(to, "The shard's name").normalize('NFC') };
  const { members } = await root.db.members.list();
  const chosen = parseList(voters, 'voters', (given): Voter => {
    const wanted = parseText(given, "A voter's name").normalize('NFC');
    const member = members.find((one) => one.name === wanted);
    if (member === undefined)
      throw new InvalidInputError(
        `There is no member named ${quoted(wanted)}. The members include ${listed(members.slice(0, 20).map((one) => quoted(one.name)))}.`,
      );
    if (member.role === 'reader' || member.role === 'witness')
      throw new InvalidInputError(
        `${member.name} is a ${member.role}. A shard's voters must be able to write.`,
      );
    return { id: member.id, name: member.name };
  });
  if (chosen.length === 0) throw new InvalidInputError('A shard needs a voter.');
  if (chosen.length > shardLimits.maxVoters)
    throw new LimitError(`A shard may have at most ${shardLimits.maxVoters} voters.`);
  const twice = chosen.find((voter, at) => chosen.findIndex(({ id }) => id === voter.id) < at);
  if (twice) throw new InvalidInputError(`${twice.name} is named twice among the voters.`);
  return {
    voters: chosen,
    name: name === undefined ? undefined : parseName(name, "A shard's name"),
  };
}

function queueIn(
  engine: Engine,
  view: 'local' | 'committed',
): Promise<{ map: ShardMap; queued: [string, Request][] }> {
  return engine.root.read(view, async (rows) => ({
    map: decodeMap(await rows.get(mapKey)),
    queued: await requestsIn(rows),
  }));
}

/** Throws, and records nothing, if it would fail after all that is known here to come before it. */
export async function request(engine: Engine, wanted: Request): Promise<ShardChange> {
  const { map, queued } = await queueIn(engine, 'local');
  if (queued.length >= shardLimits.maxQueuedRequests)
    throw new LimitError('Too many changes to the shards are waiting. Sync, or cancel them.');
  // A recovery goes first, as the others may be waiting for the lost shard.
  const isUrgent = wanted.kind === 'recover';
  const afterMs = Number.parseInt(queued.at(-1)?.[0] ?? '0', 16) + 1;
  const atMs = isUrgent ? 0 : Math.max(afterMs, Math.floor(engine.environment.nowMs()));
  const id = `${atMs.toString(16).padStart(12, '0')}-${toHex(engine.environment.randomBytes(4))}`;
  if (!isUrgent) planned(expected(map, queued), id, wanted);
  const row = [requestsPrefix + id, encodeValue(wanted)] as const;
  await engine.root.record([
    withLockSteps([{ gate: 'pass', must: true }], [row], { id: stepIdPrefix + id }),
  ]);
  return changeOf(engine, id);
}

export function changeOf(engine: Engine, id: string): ShardChange {
  const state = async (): Promise<ChangeState> => {
    // Read the queue before the map: a request moves from the queue to the map, and could be missed in the other order.
    const { map: coming, queued } = await queueIn(engine, 'local');
    await engine.readMap();
    const { change, results, epoch } = engine.mapCache.map;
    const result = results.find((one) => one.request === id);
    if (result?.reason !== undefined) return { id, status: 'failed', reason: result.reason };
    if (result) return { id, status: 'done', epoch: result.epoch };
    if (change?.request === id) return { id, status: 'moving', epoch: change.epoch };
    const isComing =
      coming.change?.request === id || coming.results.some((one) => one.request === id);
    if (isComing || queued.some(([other]) => other === id)) return { id, status: 'waiting' };
    return {
      id,
      status: 'failed',
      reason: `No such request is known here. It was cancelled, or its maker was no longer an admin, or it ended so long before epoch ${epoch} that it is forgotten.`,
    };
  };
  return {
    id,
    state,
    async wait(options?: Abortable) {
      const { signal } = parseOptions(options, 'wait', ['signal']);
      for (;;) {
        const now = await state();
        if (now.status === 'failed') throw new RejectedError(now.reason);
        if (now.status === 'done') return now;
        throwIfAborted(signal, 'waiting for the shards to change');
        await new Promise<void>((resume) => engine.environment.after(lookEveryMs, resume));
      }
    },
  };
}
