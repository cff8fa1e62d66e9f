// file put, remove and restore.
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { InvalidInputError, messageOf } from '../../../base/errors.ts';
import type { Context } from '../../command.ts';
import { parseDuration } from '../../input/numbers.ts';
import { filesIn } from '../../remote-files.ts';
import { awaitCommit } from './waiting.ts';

interface Input {
  path: string;
  wait?: string;
}

async function change(
  context: Context,
  { path, wait }: Input,
  make: () => Promise<unknown>,
): Promise<void> {
  const waitMs = parseDuration(wait, '--wait');
  await make();
  await awaitCommit(context, path, waitMs);
  const [latest] = await filesIn(context)
    .log(path)
    .catch(() => []);
  const status = latest?.status === 'tentative' ? 'tentative' : 'committed';
  await context.output.result(
    { path, version: latest?.version, status },
    `${latest?.version ?? path} ${status}`,
  );
}

export function put(context: Context, input: Input & { source: string }): Promise<void> {
  const { path, source } = input;
  return change(context, input, async () => {
    const stats =
      source === '-'
        ? undefined
        : await stat(source).catch((error: unknown) => {
            throw new InvalidInputError(`Cannot read ${source}: ${messageOf(error)}.`);
          });
    if (stats?.isDirectory())
      throw new InvalidInputError(
        `${source} is a directory. To share all of one, use \`quorate folder sync\`.`,
      );
    const attributes = stats?.isFile()
      ? { executable: (stats.mode & 0o100) !== 0, modifiedMs: stats.mtimeMs }
      : undefined;
    // The process that holds the replica has neither this one's input nor its rights to a pipe.
    if (attributes && !source.startsWith('/dev/'))
      return filesIn(context).store(path, resolve(source), attributes);
    const folder = await mkdtemp(join(tmpdir(), 'quorate-put-'));
    try {
      await pipeline(
        source === '-' ? process.stdin : createReadStream(source),
        createWriteStream(join(folder, 'input')),
        { signal: context.signal },
      );
      return await filesIn(context).store(path, join(folder, 'input'));
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  });
}

export function remove(context: Context, input: Input & { recursive?: boolean }): Promise<void> {
  return change(context, input, () =>
    filesIn(context).remove(input.path, { recursive: input.recursive }),
  );
}

export function restore(context: Context, input: Input & { version?: string }): Promise<void> {
  return change(context, input, () => filesIn(context).restore(input.path, input.version));
}
