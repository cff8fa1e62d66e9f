import { existsSync } from 'node:fs';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InvalidInputError } from '../../../base/errors.ts';
import { counted, quoted } from '../../../base/words.ts';
import { flawInPath, partialPrefix } from '../../../files/paths.ts';
import { NoJobError } from '../../../jobs/errors.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';

export async function run(
  context: Context,
  { id, folder = '.' }: { id: string; folder?: string },
): Promise<void> {
  const jobs = await context.access.call('listJobs', { id });
  if (jobs.length === 0) throw new NoJobError(id);
  const unfinished = jobs.find(({ code, committed }) => code === undefined || !committed);
  if (unfinished)
    throw new CommandError(
      'TIMED_OUT',
      `Job ${unfinished.id} has no result yet. Use \`quorate job wait\` first.`,
    );
  const wanted = jobs.flatMap((job) =>
    (job.outputs ?? []).map(({ name }) => {
      // The name is the worker's word.
      if (flawInPath(name) || name.includes('\\'))
        throw new InvalidInputError(`The output ${quoted(name)} cannot be written safely.`);
      return { id: job.id, name, path: join(folder, job.id.slice(id.length + 1), name) };
    }),
  );
  const taken = wanted.find(({ path }) => existsSync(path));
  if (taken)
    throw new InvalidInputError(
      `${taken.path} exists. Choose another folder; nothing was written.`,
    );
  for (const output of wanted) await fetchTo(context, output);
  const files = wanted.map(({ path }) => path);
  await context.output.result({ files }, ...files, `Wrote ${counted(files.length, 'file')}.`);
}

async function fetchTo(
  { access }: Context,
  { id, name, path }: { id: string; name: string; path: string },
): Promise<void> {
  const partial = join(dirname(path), partialPrefix + process.pid);
  await mkdir(dirname(path), { recursive: true });
  const file = await open(partial, 'w');
  let position = 0;
  const fromStart = (): { id: string; name: string } => {
    position = 0;
    return { id, name };
  };
  try {
    for await (const bytes of access.stream('jobOutput', fromStart))
      for (let done = 0; done < bytes.length; ) {
        const { bytesWritten } = await file.write(bytes, done, bytes.length - done, position);
        done += bytesWritten;
        position += bytesWritten;
      }
    await rename(partial, path);
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}
