import { counted } from '../../../base/words.ts';
import type { Context } from '../../command.ts';

export async function run({ access, output }: Context): Promise<void> {
  const finished = await access.call('finishTransactions', undefined);
  await output.result(
    { finished },
    finished > 0
      ? `Ended ${counted(finished, 'transaction')}.`
      : 'No shard in reach has an open transaction.',
  );
}
