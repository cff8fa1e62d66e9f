import type { Context } from '../../command.ts';
import { parseCount } from '../../input/numbers.ts';
import { type ChangeInput, submitChange } from './change.ts';

interface Input extends ChangeInput {
  name: string;
  weight: string;
}

export function run(context: Context, input: Input): Promise<void> {
  const { name } = input;
  const weight = parseCount(input.weight, 'The weight') ?? 0;
  const effect = weight === 0 ? `${name} does not vote` : `${name} votes with weight ${weight}`;
  return submitChange(context, { kind: 'weight', name, weight }, input, effect);
}
