import type { Context } from '../command.ts';
import { parseAmount } from '../input/numbers.ts';
import { submit, type WriteInput } from '../outcome.ts';

interface Input extends WriteInput {
  key: string;
  by: string;
  min?: string;
  max?: string;
  escrow?: boolean;
}

export async function run(context: Context, input: Input): Promise<void> {
  const by = parseAmount(input.by, '--by');
  const min = input.min === undefined ? undefined : parseAmount(input.min, '--min');
  const max = input.max === undefined ? undefined : parseAmount(input.max, '--max');
  await submit(
    context,
    { kind: 'add', key: input.key, by, min, max, escrow: input.escrow, id: input.id },
    input,
  );
}
