import { resolve } from 'node:path';
import { formatBytes } from '../../../base/limits.ts';
import { describeCargo } from '../../arrivals.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';

export async function run(
  { access, output }: Context,
  input: { file: string; for?: string },
): Promise<void> {
  if (input.file === '' || input.file === '-')
    throw new CommandError('USAGE', 'Name the file to write the bundle to.');
  const result = await access.call('writeBundle', { path: resolve(input.file), for: input.for });
  const { file, bytes, blocks, snapshotPages } = result;
  await output.result(
    result,
    `Wrote ${describeCargo(blocks, snapshotPages)} to ${file} (${formatBytes(bytes)}), sealed for the space's members.`,
  );
}
