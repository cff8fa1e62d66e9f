import type { Context } from '../../command.ts';
import { describeMembers } from '../../member-lines.ts';

export async function run(
  { access, output }: Context,
  input: { removed?: boolean },
): Promise<void> {
  const { members, removed } = await access.call('members', undefined);
  if (!input.removed) return output.result(members, ...describeMembers(members));
  await output.result(removed, ...removed.map(({ name, reason }) => [name, reason]));
}
