// What a run leaves behind: its logs and its outputs, put where every member can get them.
import { open, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { openFiles } from '../../files/index.ts';
import { gather, type Piece, store } from '../pool/luggage.ts';
import type { Run, StoredLog } from '../pool/rows.ts';

const maxInlineBytes = 2_048;
const maxLiveBytes = 256 << 10;

export interface Places {
  readonly directory: string;
  readonly logDirectory: string;
}

export async function readLive(
  { logDirectory }: Places,
  stream: string,
  start: number,
): Promise<Uint8Array> {
  const file = await open(join(logDirectory, stream === 'stderr' ? stream : 'stdout')).catch(
    () => undefined,
  );
  if (file === undefined) return new Uint8Array(0);
  const { buffer, bytesRead } = await file
    .read(new Uint8Array(maxLiveBytes), 0, maxLiveBytes, start)
    .finally(() => file.close());
  return buffer.subarray(0, bytesRead);
}

/** Resolves once they are safe from the loss of this worker. `problem` says what could not be kept. */
export async function keep(
  db: Database,
  { directory, logDirectory }: Places,
  wanted: readonly string[],
  folder: string,
  signal: AbortSignal,
): Promise<Pick<Run, 'stdout' | 'stderr' | 'outputs'> & { problem?: string }> {
  let problem: string | undefined;
  let hasFiles = false;
  const put = async (path: string, name: string): Promise<void> => {
    await store(await openFiles(db), path, `${folder}/${name}`, signal);
    hasFiles = true;
  };
  const keepLog = async (stream: string): Promise<StoredLog> => {
    const path = join(logDirectory, stream);
    const size = (await stat(path).catch(() => undefined))?.size ?? 0;
    try {
      if (size <= maxInlineBytes)
        return size === 0 ? new Uint8Array(0) : new Uint8Array(await readFile(path));
      await put(path, stream);
      return size;
    } catch (error) {
      problem ??= `Its ${stream} could not be kept: ${messageOf(error)}`;
      return new Uint8Array(0);
    }
  };
  const [stdout, stderr] = await Promise.all([keepLog('stdout'), keepLog('stderr')]);

  const pieces: Piece[] = [];
  const outputs: Run['outputs'][number][] = [];
  const note =
    (name: string) =>
    (error: unknown): void => {
      const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      problem ??= isMissing
        ? `It did not leave the output ${quoted(name)}.`
        : `The output ${quoted(name)} could not be kept: ${messageOf(error)}`;
    };
  for (const name of wanted)
    await gather(join(directory, name), name, pieces, false, note(name)).catch(note(name));
  for (const { path, name, stats } of new Map(pieces.map((piece) => [piece.name, piece])).values())
    await put(path, `out/${name}`).then(() => outputs.push({ name, size: stats.size }), note(name));
  if (hasFiles) await (await openFiles(db)).whenCommitted(folder, { signal });
  return { stdout, stderr, outputs, problem };
}
