import type { Context } from '../../command.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(context: Context, input: WriteInput & { name: string }): Promise<void> {
  await submitMutation(context, { undefine: input.name }, input);
}
