import type { Context } from '../../command.ts';
import { parseWhole } from '../../input/numbers.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(
  context: Context,
  input: WriteInput & { key: string; amount?: string },
): Promise<void> {
  const { key } = input;
  // With nothing left, 1 gets the refusal that says so, or the receipt of an id that has been used.
  const amount =
    input.amount === undefined
      ? (await context.access.call('spendable', key)) || 1
      : parseWhole(input.amount, 'The amount');
  await submitMutation(context, { returnEscrow: key, amount }, input);
}
