import { resolve } from 'node:path';
import { AbortError, InvalidInputError } from '../../../base/errors.ts';
import { ProgressLine } from '../../../tabular/progress-line.ts';
import type { Context } from '../../command.ts';
import { describePass } from '../../folder-report.ts';
import { parseDuration } from '../../input/numbers.ts';
import { awaitCommit } from './waiting.ts';

interface Input {
  path: string;
  watch?: boolean;
  allowEmpty?: boolean;
  reset?: boolean;
  wait?: string;
}

export async function run(context: Context, { path, wait, ...options }: Input): Promise<void> {
  const { access, output, signal } = context;
  const waitMs = parseDuration(wait, '--wait');
  if (path === '')
    throw new InvalidInputError('Name the folder. For the present directory, give a dot.');
  const line = new ProgressLine(process.stderr);
  const { watch, allowEmpty } = options;
  let { reset } = options;
  try {
    for await (const event of access.stream('syncFolder', () => ({
      folder: resolve(path),
      watch,
      allowEmpty,
      reset,
    }))) {
      if ('progress' in event) {
        const { stage, doneBytes, totalBytes } = event.progress;
        line.show(
          stage === 'reading' ? 'Reading the folder' : 'Writing files',
          doneBytes,
          totalBytes,
        );
        continue;
      }
      reset = false;
      line.clear();
      await awaitCommit(context, '', waitMs);
      const result = waitMs === undefined ? event.result : { ...event.result, tentative: 0 };
      await output.result(result, ...describePass(result));
    }
  } catch (error) {
    if (!(watch && signal.aborted && error instanceof AbortError)) throw error;
  } finally {
    line.clear();
  }
}
