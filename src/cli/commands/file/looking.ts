// file status, log and get.
import { counted, grouped } from '../../../base/words.ts';
import { FileError } from '../../../files/errors.ts';
import type { FileStatus } from '../../../files/index.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { filesIn } from '../../remote-files.ts';

const partBytes = 4 << 20;

export async function status(
  context: Context,
  { path = '', pending }: { path?: string; pending?: boolean },
): Promise<void> {
  const all = await filesIn(context).status(path);
  // A directory is worth a line only if it is empty, or has something to say.
  const filled = new Set(
    all.map((one) => one.path.slice(0, Math.max(0, one.path.lastIndexOf('/')))),
  );
  const files = all.filter(
    (one) => one.kind !== 'directory' || !filled.has(one.path) || one.status === 'conflict',
  );
  const shown = files.filter((one) => !pending || one.status !== 'committed');
  if (context.output.json) return context.output.record(shown);
  for (const file of shown)
    await context.output.line([
      file.status,
      file.path + (file.kind === 'directory' ? '/' : ''),
      ...remarksOn(file),
    ]);
  if (shown.length === 0)
    await context.output.line(
      files.length > 0
        ? `All of ${counted(files.length, 'file')} are committed.`
        : 'There are no files.',
    );
}

function remarksOn({ waitingFor, conflictOf, conflicts, lockedBy, here }: FileStatus): string[] {
  const remarks = [
    conflictOf !== undefined && `a conflict copy of ${conflictOf}`,
    conflicts &&
      `has ${conflicts.length === 1 ? 'a conflict copy' : `${conflicts.length} conflict copies`}`,
    waitingFor && `waits for ${waitingFor}`,
    lockedBy && `locked by ${lockedBy}`,
    !here && 'not on this replica',
  ].filter(Boolean);
  return remarks.length > 0 ? [remarks.join('; ')] : [];
}

export async function log(context: Context, { path }: { path: string }): Promise<void> {
  const versions = await filesIn(context).log(path);
  const lines = versions.map(({ version, atMs, by, kind, size, status, movedFrom }) => [
    version,
    new Date(atMs).toISOString().replace(/\.\d+/, ''),
    by,
    kind === 'file' ? `${grouped(size)} bytes` : kind,
    status + (movedFrom === undefined ? '' : `; moved from ${movedFrom}`),
  ]);
  await context.output.result(versions, ...lines);
}

export async function get(
  context: Context,
  { path, at }: { path: string; at?: string },
): Promise<void> {
  if (context.output.json)
    throw new CommandError('USAGE', '`file get` prints bytes, so it takes no --json.');
  const files = filesIn(context);
  const stat = await files.stat(path, { version: at });
  if (stat === undefined)
    throw new FileError('not found', path, at === undefined ? '' : ' in that version');
  for (let start = 0; start === 0 || start < stat.size; start += partBytes)
    await context.output.bytes(
      await files.readPart(path, { version: stat.version, start, end: start + partBytes }),
    );
}
