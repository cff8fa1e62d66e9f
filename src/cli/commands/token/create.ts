import { type TokenOptions, Tokens } from '../../../http/tokens.ts';
import type { Context } from '../../command.ts';

export async function run(
  { directory, output }: Context,
  { name, readOnly }: TokenOptions,
): Promise<void> {
  const made = await new Tokens(directory).create({ name, readOnly });
  await output.result(made, made.token);
  if (output.json || !process.stdout.isTTY) return;
  await output.flush();
  output.note(
    `It is named ${made.name}, may ${made.readOnly ? 'only read' : 'read and write'}, and cannot be shown again. Send it as "Authorization: Bearer TOKEN", or paste it into the dashboard.`,
  );
}
