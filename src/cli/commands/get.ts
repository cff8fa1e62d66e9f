import { quoted } from '../../base/words.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { chooseView, type ViewInput } from '../view.ts';

interface Input extends ViewInput {
  key: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { access, output } = context;
  const { key } = input;
  // A malformed key is refused now, not after the wait for a quorum.
  if (input.fresh) await access.call('entry', { key });
  const { committed } = await chooseView(context, input, { gte: key, lte: key });
  const entry = await access.call('entry', { key, committed });
  if (entry === undefined) {
    throw new CommandError(
      'NOT_FOUND',
      `There is no ${committed ? 'committed ' : ''}key ${quoted(key)}.`,
    );
  }
  await output.record(entry.value);
}
