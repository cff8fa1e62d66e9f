import { quoted } from '../../../base/words.ts';
import type { Role } from '../../../consensus/records.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { type ChangeInput, submitChange } from './change.ts';

const rights: Record<Exclude<Role, 'witness'>, string> = {
  admin: 'may write, invite, and change the members',
  writer: 'may write, but not invite or change the members',
  reader: 'may read, and its writes are rejected',
};

interface Input extends ChangeInput {
  name: string;
  role: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { name, role } = input;
  if (!isRole(role)) {
    throw new CommandError(
      'USAGE',
      `The role must be admin, writer or reader, not ${quoted(role)}.${role === 'witness' ? ' A witness is invited as one: `quorate invite --role witness`.' : ''}`,
    );
  }
  await submitChange(context, { kind: 'role', name, role }, input, `${name} ${rights[role]}`);
}

function isRole(text: string): text is keyof typeof rights {
  return Object.hasOwn(rights, text);
}
