import { InvalidInputError } from '../../../base/errors.ts';
import { limits } from '../../../base/limits.ts';
import { counted, quoted } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseCount } from '../../input/numbers.ts';
import { type ChangeInput, submitChange } from './change.ts';

const defaultAwaySlots = 20;

interface Input extends ChangeInput {
  state: string;
  after?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const awayAfterSlots = parseAwaySlots(input);
  const effect =
    awayAfterSlots === 0
      ? 'no more voters are set aside. One that is away gets its weight back when it returns'
      : `a voter that is silent for ${counted(awayAfterSlots, 'slot')} is set aside until it returns, as long as three remain`;
  await submitChange(context, { kind: 'dynamic', awayAfterSlots }, input, effect);
}

function parseAwaySlots({ state, after }: Input): number {
  if (state === 'off') {
    if (after === undefined) return 0;
    throw new CommandError('USAGE', '--after goes only with `member dynamic on`.');
  }
  if (state !== 'on') throw new CommandError('USAGE', `Say on or off, not ${quoted(state)}.`);
  const slots = parseCount(after, '--after') ?? defaultAwaySlots;
  if (slots >= limits.minAwaySlots) return slots;
  throw new InvalidInputError(`--after must be at least ${limits.minAwaySlots} slots.`);
}
