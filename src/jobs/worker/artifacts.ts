// What a run leaves behind: its logs and its outputs, put where every member can get them.
import { messageOf } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { openFiles } from '../../files/index.ts';
import { jobLimits } from '../limits.ts';
import { bytesOf, type JobFile, storeFiles } from '../pool/job-files.ts';
import type { Input, Run, StoredLog, Stream, Tail, Tails } from '../pool/rows.ts';
import type { RunDirectory } from './runtime.ts';

const maxInlineBytes = 2_048;
const maxLiveBytes = 256 << 10;

export async function readLive(
  runDirectory: RunDirectory,
  stream: string,
  start: number,
): Promise<Uint8Array> {
  const log = await runDirectory.log(stream === 'stderr' ? stream : 'stdout');
  // The run may end, and its directory go, at any moment.
  return bytesOf(log, start, start + maxLiveBytes).catch(() => new Uint8Array(0));
}

/** Undefined if it has printed nothing. */
export async function tailsOf(runDirectory: RunDirectory): Promise<Tails | undefined> {
  const tailOf = async (stream: Stream): Promise<Tail> => {
    const log = await runDirectory.log(stream);
    const start = Math.max(0, log.size - jobLimits.maxTailBytes);
    return { start, bytes: await bytesOf(log, start, log.size) };
  };
  const [stdout, stderr] = [await tailOf('stdout'), await tailOf('stderr')];
  return stdout.bytes.length + stderr.bytes.length > 0 ? { stdout, stderr } : undefined;
}

export interface Artifacts extends Pick<Run, 'stdout' | 'stderr' | 'outputs'> {
  /** Whether any was stored as a shared file. Those survive this worker only once their folder has committed. */
  readonly hasFiles: boolean;
  /** What could not be kept. */
  readonly problem: string | undefined;
}

export async function storeArtifacts(
  db: Database,
  runDirectory: RunDirectory,
  wanted: readonly string[],
  folder: string,
  signal: AbortSignal,
): Promise<Artifacts> {
  let problem: string | undefined;
  let hasFiles = false;
  const put = async (
    jobFiles: readonly JobFile[],
    under: string,
    onFlaw: (jobFile: JobFile, error: unknown) => void,
  ): Promise<Input[]> => {
    if (jobFiles.length === 0) return [];
    const target = { files: await openFiles(db), folder: under, signal };
    const stored = await storeFiles(jobFiles, { target, onFlaw });
    hasFiles = true;
    return stored;
  };
  const keepLog = async (stream: Stream): Promise<StoredLog> => {
    try {
      const log = await runDirectory.log(stream);
      if (log.size <= maxInlineBytes) return await bytesOf(log, 0, log.size);
      const [stored] = await put([log], folder, (_, error) => {
        throw error;
      });
      return stored?.size ?? 0;
    } catch (error) {
      problem ??= `Its ${stream} could not be kept: ${messageOf(error)}`;
      return new Uint8Array(0);
    }
  };
  const [stdout, stderr] = await Promise.all([keepLog('stdout'), keepLog('stderr')]);

  const jobFiles: JobFile[] = [];
  const note =
    (name: string) =>
    (error: unknown): void => {
      const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      problem ??= isMissing
        ? `It did not leave the output ${quoted(name)}.`
        : `The output ${quoted(name)} could not be kept whole: ${messageOf(error)}`;
    };
  for (const name of wanted)
    await runDirectory.gather(name, jobFiles, note(name)).catch(note(name));
  const distinct = [...new Map(jobFiles.map((one) => [one.name, one])).values()];
  const stored = await put(distinct, `${folder}/out`, ({ name }, error) => note(name)(error)).catch(
    (error: unknown) => {
      problem ??= `Its outputs could not be kept: ${messageOf(error)}`;
      return [];
    },
  );
  const outputs = stored.map(({ name, size, executable }) => ({
    name,
    size,
    ...(executable && { executable }),
  }));
  return { stdout, stderr, outputs, hasFiles, problem };
}
