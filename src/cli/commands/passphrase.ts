import { changePassphrase } from '../../index.ts';
import type { Context } from '../command.ts';
import { readPassphrase } from '../passphrases.ts';

interface Input {
  newFile?: string;
  remove?: boolean;
}

export async function run(
  { access, directory, output, passphrases }: Context,
  input: Input,
): Promise<void> {
  const passphrase = await passphrases.toOpen(directory);
  const { newFile, remove } = input;
  const newPassphrase = remove
    ? null
    : await (newFile === undefined ? passphrases.choose() : readPassphrase(newFile));
  await access.alone(() => changePassphrase(directory, { passphrase, newPassphrase }));
  const lines = remove
    ? [`${directory} is not encrypted.`]
    : [
        `${directory} is encrypted with the new passphrase. A running \`serve\` stops, and must be started with it.`,
        'Earlier backups stay as they were.',
      ];
  await output.result({ directory, encrypted: !remove }, ...lines);
}
