import { moved } from '../../index.ts';
import type { Context } from '../command.ts';

export async function run({ access, directory, output, passphrases }: Context): Promise<void> {
  const passphrase = await passphrases.toOpen(directory);
  await access.alone(() => moved(directory, { passphrase }));
  const { name, space } = await access.call('status', undefined);
  await output.result(
    { name, space, directory },
    `Replica ${name} now lives in ${directory}, with the same identity and weight.`,
    'Delete the original if it still exists. Using both would fork its history.',
  );
}
