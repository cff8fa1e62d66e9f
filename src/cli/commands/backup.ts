import { resolve } from 'node:path';
import { formatBytes } from '../../base/limits.ts';
import { counted } from '../../base/words.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';

export async function run({ access, output }: Context, { file }: { file: string }): Promise<void> {
  if (file === '' || file === '-') {
    throw new CommandError('USAGE', 'Name the file to write the backup to.');
  }
  const result = await access.call('backup', resolve(file));
  await output.result(
    result,
    `Backed up ${counted(result.keys, 'key')} at slot ${result.slot} to ${result.file} (${formatBytes(result.bytes)}).`,
    result.encrypted
      ? "It is encrypted with this replica's passphrase."
      : 'It holds all that this replica has, and its key, unencrypted. Keep it private.',
    ...((await access.call('hasFiles', undefined))
      ? [
          'It has the names and history of the shared files, but not their bytes. Those come back from another member, or from a folder.',
        ]
      : []),
    ...((await access.call('hasShards', undefined))
      ? ['It has the root alone. For the keys in shards, use `quorate export`.']
      : []),
  );
}
