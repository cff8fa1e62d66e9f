import { type TokenOptions, Tokens } from '../../../http/tokens.ts';
import type { Context } from '../../command.ts';

export async function run(
  { directory, output }: Context,
  { name, readOnly, jobs }: TokenOptions,
): Promise<void> {
  const made = await new Tokens(directory).create({ name, readOnly, jobs });
  await output.result(made, made.token);
  if (output.json || !process.stdout.isTTY) return;
  await output.flush();
  const rights = made.jobs ? 'read, write and submit jobs' : 'read and write';
  output.note(
    `It is named ${made.name}, may ${made.readOnly ? 'only read' : rights}, and cannot be shown again. Send it as "Authorization: Bearer TOKEN", or paste it into the dashboard.`,
  );
}
