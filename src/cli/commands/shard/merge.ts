import type { Context } from '../../command.ts';
import { change } from './changing.ts';

export function run(context: Context, input: { prefix: string; wait?: string }): Promise<void> {
  return change(context, { kind: 'merge', prefix: input.prefix }, input);
}
