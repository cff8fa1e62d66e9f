import { idOfMember } from '../../../database/coordination/escrow.ts';
import type { Context } from '../../command.ts';
import { parseWhole } from '../../input/numbers.ts';
import { submitMutation, type WriteInput } from '../../outcome.ts';

export async function run(
  context: Context,
  input: WriteInput & { key: string; amount: string; member: string },
): Promise<void> {
  const amount = parseWhole(input.amount, 'The amount');
  const to = idOfMember(input.member, await context.access.call('members', undefined));
  await submitMutation(context, { giveEscrow: input.key, amount, to }, input);
}
