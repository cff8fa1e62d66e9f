import { messageOf, UnreachableError } from '../../base/errors.ts';
import { fileService } from '../../files/attach.ts';
import { join } from '../../index.ts';
import type { Context } from '../command.ts';
import { withDeadline } from '../deadline.ts';
import { parseDuration, parseSize } from '../input/numbers.ts';

interface Input {
  token: string;
  address: string;
  name: string;
  timeout?: string;
  encrypt?: boolean;
  store?: string;
  cache?: string;
}

export async function run(
  { directory, output, passphrases, signal }: Context,
  input: Input,
): Promise<void> {
  const { token, address } = input;
  const limitBytes = parseSize(input.cache, '--cache');
  const passphrase =
    (await passphrases.toOpen(directory)) ?? (await passphrases.toCreate(directory, input.encrypt));
  const database = await withDeadline(
    parseDuration(input.timeout, '--timeout'),
    signal,
    (deadline) =>
      join(directory, token.trim(), address, {
        name: input.name,
        passphrase,
        store: input.store,
        signal: deadline,
      }),
    () => {
      throw new UnreachableError(
        `Joining through ${address} did not finish in time. Check that it is serving, or raise --timeout, and run the same join again.`,
      );
    },
  );
  const takeFiles = async (): Promise<void> => {
    if (limitBytes !== undefined)
      await (await (await import('../../files/index.ts')).openFiles(database)).storage.setLimit(
        limitBytes,
      );
    if (await fileService(database).startIfUsed()) await database.sync(address, { signal });
  };
  await takeFiles().catch((error: unknown) =>
    output.note(
      `quorate: The files have not all come, and the next sync goes on with them. ${messageOf(error)}`,
    ),
  );
  const { name, space, rule, summary } = await database.status().finally(() => database.close());
  await output.result(
    { name, space, rule, directory },
    `Joined space ${space}, with replica ${name} in ${directory}${passphrase ? ', encrypted' : ''}.`,
    ...summary.split('\n'),
  );
}
