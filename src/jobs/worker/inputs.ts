// Brings a job's inputs from the chunk store into its directory.
import { UnreachableError } from '../../base/errors.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { FileError, openFiles } from '../../files/index.ts';
import { pause } from '../../sync/redial.ts';
import { Checksum } from '../pool/job-files.ts';
import { type Input, inputFolder, type Spec } from '../pool/rows.ts';
import type { RunDirectory } from './runtime.ts';

const awaitInputsMs = 60_000;
const retryMs = 250;

/** An input has not come, which is no fault of the job's. */
export class InputUnavailableError extends Error {}

/** False if the bytes are not those that the submitter signed for. */
export async function fetchInput(
  db: Database,
  spec: Spec,
  input: Input,
  runDirectory: RunDirectory,
  signal: AbortSignal,
): Promise<boolean> {
  const { environment } = db;
  const files = await openFiles(db);
  for (const endMs = environment.steadyMs() + awaitInputsMs; ; ) {
    try {
      const checksum = new Checksum();
      const bytes = files.read(`${inputFolder(spec)}/${input.name}`, { signal });
      await runDirectory.put(input.name, checksum.over(bytes, input.size), input.executable);
      return checksum.size === input.size && checksum.sha256 === input.sha256;
    } catch (error) {
      if (!(error instanceof FileError || error instanceof UnreachableError)) throw error;
      if (environment.steadyMs() > endMs)
        throw new InputUnavailableError(`no member in reach had its input ${quoted(input.name)}`);
    }
    await pause(retryMs, environment, signal);
    throwIfAborted(signal, 'fetching an input');
  }
}
