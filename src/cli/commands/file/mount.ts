import { resolve } from 'node:path';
import { onAbort } from '../../../base/waiting.ts';
import { mountFiles } from '../../../files/mount/mount.ts';
import type { Context } from '../../command.ts';
import { filesIn } from '../../remote-files.ts';

/** A program that waits on the mount must get an answer in the end. */
const quorumTimeoutMs = 30_000;

export async function run(
  context: Context,
  { path, fresh }: { path: string; fresh?: boolean },
): Promise<void> {
  const { output, signal } = context;
  // Not the command's signal: files that are open when it fires are still to be stored.
  const files = filesIn(context, new AbortController().signal);
  const hurried = (): ReturnType<typeof filesIn> =>
    filesIn(context, AbortSignal.timeout(quorumTimeoutMs));
  await files.stat('');
  const mounted = await mountFiles(resolve(path), files, {
    beforeOpen: fresh ? () => hurried().freshen() : undefined,
    afterClose: fresh ? (file) => hurried().whenCommitted(file) : undefined,
    onError: (message) => output.note(`quorate: ${message}`),
  });
  try {
    await output.result(
      { mounted: resolve(path) },
      `Mounted on ${resolve(path)}. Stop this command to unmount.`,
    );
    await output.flush();
    await Promise.race([mounted.ended, new Promise((stop) => onAbort(signal, stop))]);
  } finally {
    await mounted.close();
  }
}
