// The commands by which a relay's operator says who may use it.
import { formatBytes } from '../../../base/limits.ts';
import { grouped, quoted } from '../../../base/words.ts';
import { RelayUsers } from '../../../database/routes/relay-users.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseSize } from '../../input/numbers.ts';

const noSuchUser = (name: string): CommandError =>
  new CommandError(
    'NOT_FOUND',
    `The relay has no user named ${quoted(name)}. See \`quorate relay users\`.`,
  );

export async function admit(
  { directory, output }: Context,
  input: { name: string; quota?: string; forwards?: boolean },
): Promise<void> {
  const options = { quotaBytes: parseSize(input.quota, '--quota'), forwards: input.forwards };
  const user = await new RelayUsers(directory).admit(input.name, options);
  await output.result(user, user.token);
}

export async function quota(
  { directory, output }: Context,
  { name, size }: { name: string; size: string },
): Promise<void> {
  const user = await new RelayUsers(directory).setQuota(
    name,
    parseSize(size, 'The quota') as number,
  );
  if (user === undefined) throw noSuchUser(name);
  await output.result(user, `${user.name} may store ${formatBytes(user.quotaBytes)}.`);
}

export async function revoke(
  { directory, output }: Context,
  { name }: { name: string },
): Promise<void> {
  const user = await new RelayUsers(directory).revoke(name);
  if (user === undefined) throw noSuchUser(name);
  await output.result(user, `Revoked ${user.name}. The relay deletes what it has stored.`);
}

export async function list({ directory, output }: Context): Promise<void> {
  const users = await new RelayUsers(directory).list();
  if (users.length === 0) output.note(`No relay in ${directory} has any users.`);
  for (const user of users)
    await output.row(user, ({ name, usedBytes, quotaBytes, forwards }) => [
      name,
      `${grouped(usedBytes)} of ${grouped(quotaBytes)} bytes`,
      ...(forwards ? ['forwards'] : []),
    ]);
}
