import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseDuration } from '../../input/numbers.ts';
import { change } from './changing.ts';

export function run(
  context: Context,
  input: { prefix: string; every?: string; off?: boolean; wait?: string },
): Promise<void> {
  const everyMs = parseDuration(input.every, '--every');
  if (everyMs !== undefined && (everyMs < 500 || everyMs > 7 * 86_400_000))
    throw new CommandError('USAGE', '--every must be from 500ms to 7d.');
  return change(
    context,
    { kind: 'follow', prefix: input.prefix, options: !input.off && { everyMs } },
    input,
  );
}
