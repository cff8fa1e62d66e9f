import { UnreachableError } from '../../base/errors.ts';
import { join } from '../../index.ts';
import type { Context } from '../command.ts';
import { withDeadline } from '../deadline.ts';
import { parseDuration } from '../input/numbers.ts';

interface Input {
  token: string;
  address: string;
  name: string;
  timeout?: string;
  encrypt?: boolean;
}

export async function run(
  { directory, output, passphrases, signal }: Context,
  input: Input,
): Promise<void> {
  const { token, address } = input;
  const passphrase =
    (await passphrases.toOpen(directory)) ?? (await passphrases.toCreate(directory, input.encrypt));
  const database = await withDeadline(
    parseDuration(input.timeout, '--timeout'),
    signal,
    (deadline) =>
      join(directory, token.trim(), address, { name: input.name, passphrase, signal: deadline }),
    () => {
      throw new UnreachableError(
        `Joining through ${address} did not finish in time. Check that it is serving, or raise --timeout, and run the same join again.`,
      );
    },
  );
  const { name, space, rule, summary } = await database.status().finally(() => database.close());
  await output.result(
    { name, space, rule, directory },
    `Joined space ${space}, with replica ${name} in ${directory}${passphrase ? ', encrypted' : ''}.`,
    ...summary.split('\n'),
  );
}
