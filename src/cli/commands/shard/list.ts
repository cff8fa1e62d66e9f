import { counted, listed } from '../../../base/words.ts';
import type { ShardInfo, ShardList } from '../../../shards/types.ts';
import type { Context } from '../../command.ts';
import { jsonText } from '../../text.ts';

export async function run({ access, output }: Context): Promise<void> {
  const list = await access.call('listShards', undefined);
  await output.result(
    list,
    `Epoch ${list.epoch}`,
    ...list.shards.map(describeShard),
    ...describeWork(list),
  );
}

function describeShard(shard: ShardInfo): string[] {
  const { name, prefixes, following, voters, reachable, state, local, parked, holds } = shard;
  const away = voters.filter((voter) => !reachable.includes(voter));
  const followed = new Set(following.map(jsonText));
  const remarks = [
    state !== 'serving' && state,
    state === 'serving' && !shard.quorum && 'no quorum answers',
    local && 'stored here',
    away.length > 0 && `out of reach: ${away.join(',')}`,
    parked && `${counted(parked, 'write')} parked`,
    holds && `${counted(holds, 'transaction')} open`,
  ];
  const shown = prefixes
    .map(jsonText)
    .map((text) => (followed.has(text) ? `${text} (follows its users)` : text));
  return [name, shown.join(' ') || '-', voters.join(','), remarks.filter(Boolean).join('; ')];
}

function describeWork({ change, queued, problems }: ShardList): string[] {
  const lines = [...problems];
  if (queued > 0) lines.unshift(`Waiting for their turn: ${counted(queued, 'change')}.`);
  if (change === undefined) return lines;
  const { epoch, stage, from, to, waitingFor } = change;
  const awaited = waitingFor.length > 0 ? ` Waiting for ${listed(waitingFor)} to join.` : '';
  return [
    `For epoch ${epoch}: ${stage === 'moving' ? 'moving' : 'preparing to move'} keys from ${from} to ${to}.${awaited}`,
    ...lines,
  ];
}
