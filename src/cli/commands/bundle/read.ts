import { resolve } from 'node:path';
import { shortList } from '../../../base/words.ts';
import { describeCargo, describeMissing, describeSkipped } from '../../arrivals.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';

export async function run(
  { access, output }: Context,
  { files }: { files: string[] },
): Promise<void> {
  if (files.includes('') || files.includes('-'))
    throw new CommandError('USAGE', 'Name the files to read.');
  const result = await access.call(
    'readBundle',
    files.map((file) => resolve(file)),
  );
  const { name, summary } = await access.call('status', undefined);
  const { receivedBlocks, snapshotPages, senders } = result;
  const from = senders.length > 0 ? ` from ${shortList(senders, 'and')}` : '';
  const lines = [
    `Took in ${describeCargo(receivedBlocks, snapshotPages, 'new block')}${from}.`,
    ...summary.replace(/, sync with/, ', trade bundles or sync with').split('\n'),
  ];
  const problems = [...describeSkipped(result), ...describeMissing(result)];
  if (problems.length === 0) return output.result(result, ...lines);
  if (!output.json) await output.result(result, ...lines).then(() => output.flush());
  output.note(problems.join('\n'));
  const cure =
    result.missing.length > 0
      ? ` For what is missing, get a bundle made with --for ${name}, or with no --for.`
      : '';
  throw new CommandError(
    'FAILED',
    `Not all of it could be used; the rest has been.${cure}`,
    result,
  );
}
