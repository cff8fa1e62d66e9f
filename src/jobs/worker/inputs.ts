// Brings a job's inputs from the chunk store into its directory.
import { UnreachableError } from '../../base/errors.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { FileError, openFiles } from '../../files/index.ts';
import { pause } from '../../sync/redial.ts';
import { Tally } from '../pool/luggage.ts';
import { type Input, inputFolder, type Spec } from '../pool/rows.ts';
import type { Stall } from './site.ts';

const awaitInputsMs = 60_000;
const retryMs = 250;

/** An input has not come, which is no fault of the job's. */
export class Unprovided extends Error {}

/** False if the bytes are not those that the submitter signed for. */
export async function fetchInput(
  db: Database,
  spec: Spec,
  input: Input,
  stall: Stall,
  signal: AbortSignal,
): Promise<boolean> {
  const { environment } = db;
  const files = await openFiles(db);
  for (const endMs = environment.steadyMs() + awaitInputsMs; ; ) {
    try {
      const tally = new Tally();
      const bytes = files.read(`${inputFolder(spec)}/${input.name}`, { signal });
      await stall.put(input.name, tally.over(bytes, input.size), input.executable);
      return tally.size === input.size && tally.sha256 === input.sha256;
    } catch (error) {
      if (!(error instanceof FileError || error instanceof UnreachableError)) throw error;
      if (environment.steadyMs() > endMs)
        throw new Unprovided(`no member in reach had its input ${quoted(input.name)}`);
    }
    await pause(retryMs, environment, signal);
    throwIfAborted(signal, 'fetching an input');
  }
}
