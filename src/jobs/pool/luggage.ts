// A job's files, between a disk and the space's chunk store.
import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream, type Stats } from 'node:fs';
import { lstat, mkdir, readdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { grouped, quoted } from '../../base/words.ts';
import type { Files } from '../../files/index.ts';
import { flawInPath } from '../../files/paths.ts';
import { jobLimits } from '../limits.ts';
import type { Input } from './rows.ts';

export interface Piece {
  readonly path: string;
  /** With slashes. */
  readonly name: string;
  readonly stats: Stats;
}

/** Adds the file at `path`, or all beneath it. A link is followed only if `followsLink` says so, and never further down.
 * With `onFlaw`, an entry that cannot be taken is told of, and the rest are still added. */
export async function gather(
  path: string,
  name: string,
  into: Piece[],
  followsLink: boolean,
  onFlaw?: (error: unknown) => void,
): Promise<void> {
  const flaw = name.includes('\\') ? 'has a backslash in it' : flawInPath(name);
  if (flaw) throw new InvalidInputError(`The name ${quoted(name)} ${flaw}.`);
  const stats = await (followsLink ? stat : lstat)(path);
  if (stats.isDirectory())
    for (const entry of (await readdir(path)).sort())
      await gather(join(path, entry), `${name}/${entry}`, into, false, onFlaw).catch(
        (error: unknown) => {
          if (!onFlaw || error instanceof LimitError) throw error;
          onFlaw(error);
        },
      );
  else if (!stats.isFile())
    throw new InvalidInputError(`${quoted(name)} is a link, or no regular file.`);
  else if (into.push({ path, name, stats }) > jobLimits.maxFiles)
    throw new LimitError(
      `There are more than ${grouped(jobLimits.maxFiles)} files. Put them in an archive.`,
    );
}

/** Gives the hash of what it stored. */
export async function store(
  files: Files,
  path: string,
  to: string,
  signal?: AbortSignal,
): Promise<string> {
  const hash = createHash('sha256');
  async function* pieces(): AsyncGenerator<Uint8Array, void> {
    for await (const piece of createReadStream(path, { highWaterMark: 1 << 20 })) {
      hash.update(piece);
      yield piece;
    }
  }
  await files.write(to, pieces(), { signal });
  return hash.digest('hex');
}

/** False if the bytes are not those that the submitter signed for. */
export async function unpack(
  files: Files,
  from: string,
  input: Input,
  directory: string,
  signal: AbortSignal,
): Promise<boolean> {
  if (input.name.includes('\\') || flawInPath(input.name)) return false;
  const [path, hash] = [join(directory, input.name), createHash('sha256')];
  async function* pieces(): AsyncGenerator<Uint8Array, void> {
    for await (const piece of files.read(from, { signal })) {
      hash.update(piece);
      yield piece;
    }
  }
  await mkdir(dirname(path), { recursive: true });
  await pipeline(pieces(), createWriteStream(path, { mode: input.executable ? 0o755 : 0o644 }));
  return hash.digest('hex') === input.sha256;
}
