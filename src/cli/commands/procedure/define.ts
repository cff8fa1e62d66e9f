import { limits } from '../../../base/limits.ts';
import { definitionOf } from '../../../database/coordination/procedures.ts';
import type { Context } from '../../command.ts';
import { readText } from '../../input/read-text.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(
  context: Context,
  input: WriteInput & { name: string; file: string },
): Promise<void> {
  // In UTF-16 the file is larger than the source.
  const source = await readText(input.file, 4 * limits.maxProcedureBytes, context.signal);
  await submitMutation(context, definitionOf(input.name, source), input);
}
