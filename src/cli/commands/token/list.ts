import { Tokens } from '../../../http/tokens.ts';
import type { Context } from '../../command.ts';

export async function run({ directory, output }: Context): Promise<void> {
  const tokens = await new Tokens(directory).list();
  await output.result(
    tokens,
    ...tokens.map(({ name, readOnly, jobs, created }) => [
      name,
      readOnly ? 'read-only' : jobs ? 'read-write-jobs' : 'read-write',
      created,
    ]),
  );
  if (tokens.length === 0 && !output.json)
    output.note('There are no tokens. `quorate token` makes one.');
}
