import { rejoin } from '../../index.ts';
import type { Context } from '../command.ts';
import { reportNewIdentity } from '../new-identity.ts';

export async function run(context: Context, { name }: { name: string }): Promise<void> {
  const { access, directory, signal } = context;
  const former = await access.call('status', undefined);
  const passphrase = await context.passphrases.toOpen(directory);
  await access.alone(async () => (await rejoin(directory, { name, passphrase, signal })).close());
  await reportNewIdentity(context, former.name, {
    headlines: [
      `The copy in ${directory} keeps the data and pending writes of ${former.name}.`,
      ...(former.shards?.length
        ? [
            'It is no voter of its former shards. Give their keys to new voters with `quorate shard move`, or `quorate shard recover`.',
          ]
        : []),
    ],
  });
}
