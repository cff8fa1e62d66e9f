import type { Context } from '../../command.ts';
import { parseWhole } from '../../input/numbers.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(
  context: Context,
  { fence, wait = '10' }: WriteInput & { fence: string },
): Promise<void> {
  await submitMutation(context, { renew: parseWhole(fence, 'The fence') }, { wait });
}
