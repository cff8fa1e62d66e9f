import { createHash } from 'node:crypto';
import { constants, createReadStream } from 'node:fs';
import { copyFile, link, lstat, mkdir, open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InvalidInputError } from '../../../base/errors.ts';
import { counted, quoted } from '../../../base/words.ts';
import { partialPrefix } from '../../../files/paths.ts';
import { NoJobError } from '../../../jobs/errors.ts';
import { flawInName } from '../../../jobs/pool/rows.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';

interface Output {
  readonly id: string;
  readonly name: string;
  readonly size: number;
  readonly executable: boolean;
  readonly path: string;
}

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
    (job.outputs ?? []).map(({ name, size, executable = false }) => {
      // The name is the worker's word.
      if (flawInName(name))
        throw new InvalidInputError(`The output ${quoted(name)} cannot be written safely.`);
      const path = join(folder, job.id.slice(id.length + 1), name);
      return { id: job.id, name, size, executable, path };
    }),
  );
  const missing: Output[] = [];
  for (const output of wanted) if (!(await isFetched(context, output))) missing.push(output);
  for (const output of missing) await fetchTo(context, output);
  const files = wanted.map(({ path }) => path);
  await context.output.result({ files }, ...files, `Wrote ${counted(files.length, 'file')}.`);
}

/** Whether an output is already on disk, so that a `get` which was cut short can be run again. */
async function isFetched({ access }: Context, { id, name, size, path }: Output): Promise<boolean> {
  const stats = await lstat(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOTDIR') return undefined;
    throw new InvalidInputError(
      `${path} would lie beneath a file. Choose another folder; nothing was written.`,
    );
  });
  if (stats === undefined) return false;
  if (stats.isFile() && stats.size === size) {
    const here = createHash('sha256');
    let kept = createHash('sha256');
    const fromStart = (): { id: string; name: string } => {
      kept = createHash('sha256');
      return { id, name };
    };
    for await (const bytes of access.stream('jobOutput', fromStart)) kept.update(bytes);
    for await (const bytes of createReadStream(path)) here.update(bytes);
    if (here.digest().equals(kept.digest())) return true;
  }
  throw new InvalidInputError(
    `${path} exists, and differs. Choose another folder; nothing was written.`,
  );
}

async function fetchTo({ access }: Context, { id, name, executable, path }: Output): Promise<void> {
  const partial = join(dirname(path), partialPrefix + process.pid);
  await mkdir(dirname(path), { recursive: true });
  const file = await open(partial, 'w', executable ? 0o777 : 0o666);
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
    // Unlike a rename, neither replaces a file that has appeared meanwhile. Not every disk has links.
    await link(partial, path).catch(() => copyFile(partial, path, constants.COPYFILE_EXCL));
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}
