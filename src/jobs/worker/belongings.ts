// What a run leaves behind: its logs and its outputs, put where every member can get them.
import { messageOf } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { openFiles } from '../../files/index.ts';
import { jobLimits } from '../limits.ts';
import { bytesOf, type Piece, stow } from '../pool/luggage.ts';
import type { Input, Run, StoredLog, Stream, Tail, Tails } from '../pool/rows.ts';
import type { Stall } from './site.ts';

const maxInlineBytes = 2_048;
const maxLiveBytes = 256 << 10;

export async function readLive(stall: Stall, stream: string, start: number): Promise<Uint8Array> {
  const log = await stall.log(stream === 'stderr' ? stream : 'stdout');
  // The run may end, and its directory go, at any moment.
  return bytesOf(log, start, start + maxLiveBytes).catch(() => new Uint8Array(0));
}

/** Undefined if it has printed nothing. */
export async function tailsOf(stall: Stall): Promise<Tails | undefined> {
  const tailOf = async (stream: Stream): Promise<Tail> => {
    const log = await stall.log(stream);
    const start = Math.max(0, log.size - jobLimits.maxTailBytes);
    return { start, bytes: await bytesOf(log, start, log.size) };
  };
  const [stdout, stderr] = [await tailOf('stdout'), await tailOf('stderr')];
  return stdout.bytes.length + stderr.bytes.length > 0 ? { stdout, stderr } : undefined;
}

export interface Kept extends Pick<Run, 'stdout' | 'stderr' | 'outputs'> {
  /** If so, they are not safe from the loss of this worker until the folder is committed. */
  readonly hasFiles: boolean;
  /** What could not be kept. */
  readonly problem: string | undefined;
}

export async function keep(
  db: Database,
  stall: Stall,
  wanted: readonly string[],
  folder: string,
  signal: AbortSignal,
): Promise<Kept> {
  let problem: string | undefined;
  let hasFiles = false;
  const put = async (
    pieces: readonly Piece[],
    under: string,
    onFlaw: (piece: Piece, error: unknown) => void,
  ): Promise<Input[]> => {
    if (pieces.length === 0) return [];
    const place = { files: await openFiles(db), folder: under, signal };
    const stowed = await stow(pieces, { place, onFlaw });
    hasFiles = true;
    return stowed;
  };
  const keepLog = async (stream: Stream): Promise<StoredLog> => {
    try {
      const log = await stall.log(stream);
      if (log.size <= maxInlineBytes) return await bytesOf(log, 0, log.size);
      const [stowed] = await put([log], folder, (_, error) => {
        throw error;
      });
      return stowed?.size ?? 0;
    } catch (error) {
      problem ??= `Its ${stream} could not be kept: ${messageOf(error)}`;
      return new Uint8Array(0);
    }
  };
  const [stdout, stderr] = await Promise.all([keepLog('stdout'), keepLog('stderr')]);

  const pieces: Piece[] = [];
  const note =
    (name: string) =>
    (error: unknown): void => {
      const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      problem ??= isMissing
        ? `It did not leave the output ${quoted(name)}.`
        : `The output ${quoted(name)} could not be kept whole: ${messageOf(error)}`;
    };
  for (const name of wanted) await stall.gather(name, pieces, note(name)).catch(note(name));
  const distinct = [...new Map(pieces.map((one) => [one.name, one])).values()];
  const stowed = await put(distinct, `${folder}/out`, ({ name }, error) => note(name)(error)).catch(
    (error: unknown) => {
      problem ??= `Its outputs could not be kept: ${messageOf(error)}`;
      return [];
    },
  );
  const outputs = stowed.map(({ name, size, executable }) => ({
    name,
    size,
    ...(executable && { executable }),
  }));
  return { stdout, stderr, outputs, hasFiles, problem };
}
