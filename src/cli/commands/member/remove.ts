import { listed } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { type ChangeInput, submitChange } from './change.ts';

interface Input extends ChangeInput {
  name: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { name } = input;
  const { members } = await context.access.call('members', undefined);
  const brought = members
    .filter(({ vouchedBy, self }) => vouchedBy === name && !self)
    .map((member) => member.name);
  // Whoever had its key, or a backup of it, could have made members that outlast it.
  if (brought.length > 0)
    context.output.note(
      `These came in on the word of ${name}, and stay: ${listed(brought)}. Remove any that you do not know.`,
    );
  const effect = `${name} cannot sync, and its later writes are rejected. It keeps the data that it has`;
  return submitChange(context, { kind: 'remove', name }, input, effect);
}
