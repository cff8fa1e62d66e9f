import type { Context } from '../../command.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(context: Context, input: WriteInput & { prefix: string }): Promise<void> {
  await submitMutation(context, { unbound: input.prefix }, input);
}
