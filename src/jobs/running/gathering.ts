// Finds a job's files on a disk.
import { createReadStream } from 'node:fs';
import { lstat, readdir, stat } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { InvalidInputError, LimitError, messageOf, QuorateError } from '../../base/errors.ts';
import { grouped, quoted } from '../../base/words.ts';
import { jobLimits } from '../limits.ts';
import type { JobFile, JobFiles } from '../pool/job-files.ts';
import { flawInName } from '../pool/rows.ts';

export function jobFileAt(
  path: string,
  name: string,
  { size, mode }: { size: number; mode: number },
): JobFile {
  return {
    name,
    size,
    executable: (mode & 0o100) !== 0,
    async *read(start = 0, end = size) {
      if (start < end)
        yield* createReadStream(path, { start, end: end - 1, highWaterMark: 1 << 20 });
    },
  };
}

interface GatherOptions {
  /** A link further down is never followed. */
  readonly followsLink?: boolean;
  /** If given, it is called for an entry that cannot be added, and the rest are still added. */
  onFlaw?(error: unknown): void;
  onEmpty?(directory: string): void;
}

function checkCount(count: number, what: string): void {
  if (count > jobLimits.maxFiles)
    throw new LimitError(
      `There are more than ${grouped(jobLimits.maxFiles)} ${what}. Put them in an archive.`,
    );
}

/** Adds the file at `path`, or all beneath it. */
export async function gather(
  path: string,
  name: string,
  into: JobFile[],
  { followsLink, onFlaw, onEmpty }: GatherOptions,
): Promise<void> {
  const flaw = flawInName(name);
  if (flaw) throw new InvalidInputError(`The name ${quoted(name)} ${flaw}.`);
  const stats = await (followsLink ? stat : lstat)(path).catch((error: unknown) => {
    // A listing gives such a name with its bad bytes replaced, and nothing is found under that.
    throw name.includes('\ufffd')
      ? new InvalidInputError(`The name ${quoted(name)} is not UTF-8.`)
      : error;
  });
  if (stats.isFile()) {
    checkCount(into.length + 1, 'files');
    return void into.push(jobFileAt(path, name, stats));
  }
  if (!stats.isDirectory())
    throw new InvalidInputError(`${quoted(name)} is a link, or no regular file.`);
  const entries = (await readdir(path)).sort();
  if (entries.length === 0) onEmpty?.(name);
  for (const entry of entries)
    await gather(join(path, entry), `${name}/${entry}`, into, { onFlaw, onEmpty }).catch(
      (error: unknown) => {
        if (!onFlaw || error instanceof LimitError) throw error;
        onFlaw(error);
      },
    );
}

/** Finds the input files. Each path is known in the job by its last component. */
export async function gatherInputs(paths: readonly string[]): Promise<JobFiles> {
  const jobFiles: JobFile[] = [];
  const directories: string[] = [];
  const onEmpty = (name: string): void => checkCount(directories.push(name), 'empty directories');
  const names = paths.map((path) => basename(resolve(path)));
  for (const [at, path] of paths.entries()) {
    const name = names[at] as string;
    if (names.indexOf(name) < at)
      throw new InvalidInputError(
        `Two inputs are named ${quoted(name)}. Put them in directories of their own.`,
      );
    await gather(resolve(path), name, jobFiles, { followsLink: true, onEmpty }).catch(
      (error: unknown) => {
        throw error instanceof QuorateError
          ? error
          : new InvalidInputError(`Cannot read the input ${path}: ${messageOf(error)}.`);
      },
    );
  }
  return { jobFiles, directories };
}
