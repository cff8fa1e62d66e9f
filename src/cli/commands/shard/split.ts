import type { Context } from '../../command.ts';
import { change, type TargetInput, targetOf } from './changing.ts';

export function run(context: Context, input: TargetInput & { prefix: string }): Promise<void> {
  return change(context, { kind: 'split', prefix: input.prefix, target: targetOf(input) }, input);
}
