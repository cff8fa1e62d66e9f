import type { Context } from '../../command.ts';
import { type ChangeInput, submitChange } from './change.ts';

export function run(context: Context, input: ChangeInput): Promise<void> {
  const effect =
    'this replica is no member, and can only be read. Keep it until `quorate member list --removed` on another member shows it';
  return submitChange(context, { kind: 'leave' }, input, effect);
}
