import { counted } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { failAsRejected } from '../../outcome.ts';

export async function run({ access, output }: Context, { id }: { id: string }): Promise<void> {
  const cancelled = await access.call('cancelJob', id).catch(failAsRejected);
  await output.result(
    { id, cancelled },
    cancelled > 0
      ? `Cancelled ${counted(cancelled, 'job')}. That takes effect once it is committed.`
      : 'It had already ended.',
  );
}
