import { counted } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { failAsRejected } from '../../outcome.ts';

export async function run({ access, output }: Context): Promise<void> {
  const cancelled = await access.call('cancelShardChanges', undefined).catch(failAsRejected);
  await output.result(
    { cancelled },
    cancelled > 0 ? `Cancelled ${counted(cancelled, 'change')}.` : 'No change is waiting.',
  );
}
