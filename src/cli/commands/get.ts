import { quoted } from '../../base/words.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { parseMargin } from '../input/numbers.ts';
import { timeoutOf } from '../session.ts';
import { inView, type ViewInput } from '../view.ts';

interface Input extends ViewInput {
  key: string;
  within?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { access, output } = context;
  const { key } = input;
  if (input.within !== undefined) {
    const within = parseMargin(input.within, '--within');
    return output.record(
      (await access.call('estimate', { key, within, timeoutMs: timeoutOf(input) })).value,
    );
  }
  // A malformed key is refused now, not after the wait for a quorum.
  if (input.fresh) await access.call('entry', { key, local: true });
  await inView(context, input, { gte: key, lte: key }, async (view) => {
    const entry = await access.call('entry', { key, ...view });
    if (entry !== undefined) return output.record(entry.value);
    throw new CommandError(
      'NOT_FOUND',
      `There is no ${view.committed ? 'committed ' : ''}key ${quoted(key)}.`,
    );
  });
}
