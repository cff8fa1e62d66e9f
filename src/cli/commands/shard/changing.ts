// What the commands that change the map share: asking, waiting, and saying how it stands.
import { listed } from '../../../base/words.ts';
import type { ChangeState, ShardTarget } from '../../../shards/types.ts';
import type { ShardRequest } from '../../access/shards.ts';
import type { Context } from '../../command.ts';
import { withDeadline } from '../../deadline.ts';
import { CommandError } from '../../failure.ts';
import { parseDuration } from '../../input/numbers.ts';
import { failAsRejected, whomToSyncWith } from '../../outcome.ts';

const connectedWaitMs = 30_000;
/** How long to wait by default: enough for a change that needs no other member. */
const aloneWaitMs = 1_500;

export interface TargetInput {
  voters?: string;
  name?: string;
  to?: string;
  wait?: string;
}

export function targetOf({ voters, name, to }: TargetInput): ShardTarget {
  if (to !== undefined) return { to };
  if (voters !== undefined) return { voters: voters.split(',').map((one) => one.trim()), name };
  throw new CommandError(
    'USAGE',
    'Say who is to have the keys: --voters A,B,C for a new shard, or --to SHARD.',
  );
}

export async function change(
  context: Context,
  request: ShardRequest,
  input: { wait?: string },
): Promise<void> {
  const { access, output, signal } = context;
  const givenMs = parseDuration(input.wait, '--wait');
  const id = await access.call('changeShards', request).catch(failAsRejected);
  const { connected } = await access.call('status', undefined);
  const state = await withDeadline(
    givenMs ?? (connected.length > 0 ? connectedWaitMs : aloneWaitMs),
    signal,
    (deadline) => access.call('awaitShardChange', id, deadline),
    () => access.call('shardChange', id),
  ).catch(failAsRejected);
  if (state.status === 'failed')
    throw new CommandError('REJECTED', `Rejected: ${state.reason}`, state);
  if (state.status === 'done') return output.result(state, `Done, in epoch ${state.epoch}.`);
  const message = `It is recorded, and goes on when the voters of both shards meet, or are connected through others at one time. ${await whatItWaitsFor(context, state)}`;
  if (givenMs !== undefined) throw new CommandError('TIMED_OUT', message, state);
  await output.result(state, message);
}

async function whatItWaitsFor(context: Context, { id }: ChangeState): Promise<string> {
  const { change: current } = await context.access.call('listShards', undefined);
  if (current === undefined) return whomToSyncWith(context);
  if (current.id !== id) return 'An earlier change comes first: see `quorate shard list`.';
  if (current.waitingFor.length > 0)
    return `Waiting for ${listed(current.waitingFor)} to join the new shard.`;
  return `It needs a quorum of the root, of ${current.from} and of ${current.to}: see \`quorate shard list\`.`;
}
