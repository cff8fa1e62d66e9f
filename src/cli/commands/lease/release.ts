import type { Context } from '../../command.ts';
import { parseWhole } from '../../input/numbers.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(
  context: Context,
  { fence, wait }: WriteInput & { fence: string },
): Promise<void> {
  await submitMutation(context, { release: parseWhole(fence, 'The fence') }, { wait });
}
