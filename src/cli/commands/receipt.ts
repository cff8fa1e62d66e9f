import { listed, quoted } from '../../base/words.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { parseDuration } from '../input/numbers.ts';
import { printReceipt, reportOutcome } from '../outcome.ts';

interface Input {
  id: string;
  wait?: string;
}

export async function run(context: Context, { id, wait }: Input): Promise<void> {
  const waitMs = parseDuration(wait, '--wait');
  const receipt = await context.access.call('receipt', id);
  if (receipt === undefined) {
    await throwIfAnyShardIsSilent(context, id);
    throw new CommandError(
      'NOT_FOUND',
      `This replica knows no write ${quoted(id)}. Check the id, or sync with the replica that made it.`,
    );
  }
  // Without --wait this is a look-up, which succeeds whatever it finds.
  if (waitMs === undefined) await printReceipt(context, receipt);
  else await reportOutcome(context, receipt, waitMs);
}

async function throwIfAnyShardIsSilent({ access }: Context, id: string): Promise<void> {
  if (!(await access.call('hasShards', undefined))) return;
  const { shards } = await access.call('listShards', undefined);
  const silent = shards.filter(({ slot, state }) => slot === undefined && state !== 'forming');
  if (silent.length === 0) return;
  const names = silent.map(({ name, voters }) => `${quoted(name)} (${listed(voters)})`);
  throw new CommandError(
    'PEER_UNREACHABLE',
    `No shard in reach knows the write ${quoted(id)}. It may be in ${listed(names, 'or')}.`,
  );
}
