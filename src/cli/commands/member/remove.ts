import type { Context } from '../../command.ts';
import { type ChangeInput, submitChange } from './change.ts';

interface Input extends ChangeInput {
  name: string;
}

export function run(context: Context, input: Input): Promise<void> {
  const { name } = input;
  const effect = `${name} cannot sync, and its later writes are rejected. It keeps the data that it has`;
  return submitChange(context, { kind: 'remove', name }, input, effect);
}
