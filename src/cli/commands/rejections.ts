import { counted, listed, quoted } from '../../base/words.ts';
import { readRejections } from '../access/resuming.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { jsonText } from '../text.ts';

interface Input {
  dismiss?: string[];
  dismissAll?: boolean;
}

export async function run(context: Context, input: Input): Promise<void> {
  if (input.dismiss || input.dismissAll) return dismiss(context, input.dismiss);
  for await (const rejection of readRejections(context.access)) {
    await context.output.row(rejection, ({ id, reason, transaction }) => [
      id,
      reason,
      jsonText(transaction),
    ]);
  }
}

/** Looks first, so that one mistyped id dismisses nothing. */
async function dismiss({ access, output }: Context, named: string[] | undefined): Promise<void> {
  const known = new Set<string>();
  for await (const { id } of readRejections(access)) known.add(id);
  const dismissed = [...new Set(named ?? known)];
  const unknown = dismissed.filter((id) => !known.has(id));
  if (unknown.length > 0) {
    throw new CommandError(
      'NOT_FOUND',
      `There is no rejection ${listed(unknown.map(quoted), 'or')} here. \`quorate rejections\` lists them.`,
    );
  }
  for (const id of dismissed) await access.call('dismiss', id);
  await output.result({ dismissed }, `Dismissed ${counted(dismissed.length, 'rejection')}.`);
}
