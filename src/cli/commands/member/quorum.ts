import { excerpt } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { type ChangeInput, submitChange } from './change.ts';

interface Input extends ChangeInput {
  spec?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { spec } = input;
  if (spec !== undefined) {
    const effect = `the quorum rule is ${excerpt(spec.trim())}`;
    return submitChange(context, { kind: 'quorum', spec }, input, effect);
  }
  const { quorum } = await context.access.call('members', undefined);
  await context.output.result({ quorum }, quorum);
}
