import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { change, type TargetInput, targetOf } from './changing.ts';

export function run(
  context: Context,
  input: TargetInput & { shard: string; confirm?: boolean; empty?: boolean },
): Promise<void> {
  const options = { ...targetOf(input), confirm: true, empty: input.empty };
  if (!input.confirm)
    throw new CommandError(
      'USAGE',
      "Recovery loses whatever only the shard's absent voters have, committed or not. If they are gone for good, add --confirm.",
    );
  return change(context, { kind: 'recover', shard: input.shard, options }, input);
}
