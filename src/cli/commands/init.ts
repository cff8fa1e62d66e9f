import type { CreateOptions } from '../../database/types.ts';
import { create } from '../../index.ts';
import type { Context } from '../command.ts';
import { parseCount } from '../input/numbers.ts';

interface Input {
  name: string;
  rule?: CreateOptions['rule'];
  weight?: string;
  edition?: string;
  encrypt?: boolean;
  store?: string;
}

export async function run(
  { directory, output, passphrases }: Context,
  input: Input,
): Promise<void> {
  const weight = parseCount(input.weight, '--weight');
  const passphrase = await passphrases.toCreate(directory, input.encrypt);
  const database = await create(directory, {
    name: input.name,
    rule: input.rule,
    weight,
    edition: parseCount(input.edition, '--edition'),
    store: input.store,
    passphrase,
  });
  const { name, space, rule, edition } = await database.status().finally(() => database.close());
  await output.result(
    { name, space, rule, edition, directory },
    `Created space ${space}, with replica ${name} in ${directory}${passphrase ? ', encrypted' : ''}.`,
  );
}
