import { noReplica } from '../../database/directory.ts';
import { readIdentity } from '../../database/identity.ts';
import { fileService } from '../../files/attach.ts';
import { changePassphrase, open } from '../../index.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { readPassphrase } from '../passphrases.ts';

interface Input {
  newFile?: string;
  remove?: boolean;
}

export async function run(
  { access, directory, output, passphrases, signal }: Context,
  input: Input,
): Promise<void> {
  const passphrase = await passphrases.toOpen(directory);
  // Check the old passphrase before asking for a new one.
  if ((await readIdentity(directory, passphrase)) === undefined) throw noReplica(directory);
  const { newFile, remove } = input;
  if (!remove && newFile === undefined && !process.stdin.isTTY)
    throw new CommandError(
      'USAGE',
      'Give the new passphrase with --new-file FILE, or run this at a terminal.',
    );
  const newPassphrase = remove
    ? null
    : await (newFile === undefined ? passphrases.choose() : readPassphrase(newFile, signal));
  await access.alone(async () => {
    await changePassphrase(directory, { passphrase, newPassphrase });
    if (newPassphrase === null || passphrase !== undefined) return;
    // Opening the files seals the chunks that are there.
    const database = await open(directory, { passphrase: newPassphrase });
    await fileService(database)
      .startIfUsed()
      .finally(() => database.close());
  });
  const lines = remove
    ? [`${directory} is not encrypted.`]
    : [
        `${directory} is encrypted with the new passphrase. A running \`serve\` stops, and must be started with it.`,
        'Earlier backups stay as they were.',
      ];
  await output.result({ directory, encrypted: !remove }, ...lines);
}
