import type { Context } from '../../command.ts';
import { parseValue } from '../../input/values.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(
  context: Context,
  input: WriteInput & { name: string; args?: string; writes?: string[] },
): Promise<void> {
  const args = input.args === undefined ? undefined : parseValue(input.args, 'The arguments');
  await submitMutation(context, { call: input.name, args, writes: input.writes }, input);
}
