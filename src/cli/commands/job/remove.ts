import { counted } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { failAsRejected } from '../../outcome.ts';

export async function run({ access, output }: Context, { id }: { id: string }): Promise<void> {
  const removed = await access.call('removeJob', id).catch(failAsRejected);
  await output.result({ id, removed }, `Removed ${counted(removed, 'job')}.`);
}
