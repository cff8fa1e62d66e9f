import { resolve } from 'node:path';
import { AbortError, InvalidInputError } from '../../../base/errors.ts';
import { counted, grouped } from '../../../base/words.ts';
import type { FolderCounts, FolderResult } from '../../../files/index.ts';
import { ProgressLine } from '../../../tabular/progress-line.ts';
import type { Context } from '../../command.ts';
import { parseDuration } from '../../input/numbers.ts';
import { awaitCommit } from './waiting.ts';

interface Input {
  path: string;
  watch?: boolean;
  allowEmpty?: boolean;
  reset?: boolean;
  wait?: string;
}

const listedAtMost = 20;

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
      await output.result(result, ...describe(result));
    }
  } catch (error) {
    if (!(watch && signal.aborted && error instanceof AbortError)) throw error;
  } finally {
    line.clear();
  }
}

function describe({
  sent,
  received,
  waiting,
  tentative,
  conflicts,
  skipped,
}: FolderResult): string[] {
  const moves = (verb: string, counts: FolderCounts): string[] => {
    const parts = Object.entries(counts).flatMap(([what, count]) =>
      count > 0 ? `${grouped(count)} ${what}` : [],
    );
    return parts.length > 0 ? [`${verb}: ${parts.join(', ')}.`] : [];
  };
  const some = (lines: string[]): string[] =>
    lines.length > listedAtMost
      ? [
          ...lines.slice(0, listedAtMost),
          `… and ${grouped(lines.length - listedAtMost)} more; --json lists all.`,
        ]
      : lines;
  const moved = [...moves('Into the space', sent), ...moves('Into the folder', received)];
  return [
    ...(moved.length > 0 ? moved : ['Nothing has changed.']),
    ...some(
      skipped.map(({ path, problem }) => (path ? `Skipped ${path}: it ${problem}.` : problem)),
    ),
    ...some(conflicts.map((path) => `Conflict copy: ${path}`)),
    ...(waiting > 0
      ? [`${counted(waiting, 'file')} cannot be written until a sync brings the chunks.`]
      : []),
    ...(tentative > 0
      ? [
          `${counted(tentative, 'change')} ${tentative === 1 ? 'is' : 'are'} tentative: sync with another member.`,
        ]
      : []),
  ];
}
