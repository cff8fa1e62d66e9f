import type { Context } from '../command.ts';
import { parseIfEquals } from '../input/values.ts';
import { submit, type WriteInput } from '../outcome.ts';

interface Input extends WriteInput {
  key: string;
  ifEquals?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const ifEquals = parseIfEquals(input.ifEquals);
  await submit(context, { kind: 'delete', key: input.key, ifEquals, id: input.id }, input);
}
