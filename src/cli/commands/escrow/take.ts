import type { Context } from '../../command.ts';
import { parseWhole } from '../../input/numbers.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

interface Input extends WriteInput {
  key: string;
  amount: string;
  min?: string;
  max?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const limit = (side: 'min' | 'max'): number | undefined =>
    input[side] === undefined ? undefined : parseWhole(input[side], `--${side}`);
  const amount = parseWhole(input.amount, 'The amount');
  await submitMutation(
    context,
    { takeEscrow: input.key, amount, min: limit('min'), max: limit('max') },
    input,
  );
}
