import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { messageOf, systemCode } from '../../base/errors.ts';
import { excerpt, quoted } from '../../base/words.ts';

export interface Launch {
  command: readonly string[];
  /** Exists. The job's working directory, HOME and TMPDIR. */
  directory: string;
  env: Readonly<Record<string, string>>;
  /** Exists. The files `stdout` and `stderr` are written there as output comes. */
  logDirectory: string;
  /** `outputBytes` is for both streams together. `Infinity` is no limit. */
  limits: { timeMs: number; memoryMb: number; diskMb: number; outputBytes: number };
}

export interface Failure {
  code: number;
  problem:
    | 'signal'
    | 'missing'
    | 'not executable'
    | 'time'
    | 'memory'
    | 'disk'
    | 'output'
    | 'stopped';
  /** A sentence for the user. */
  reason: string;
}

export type Ending = { code: number } | Failure;

export const bytesPerMb: number = 1_024 * 1_024;

/** As in the shell and `timeout`. A stopped job reads as one ended by SIGTERM. */
const codes = {
  time: 124,
  memory: 125,
  disk: 125,
  output: 125,
  'not executable': 126,
  missing: 127,
  stopped: 143,
};

export function failure(problem: keyof typeof codes, reason: string): Failure {
  return { code: codes[problem], problem, reason };
}

export function endingOfExit(code: number | null, signal: NodeJS.Signals | null): Ending {
  if (signal === null) return { code: code ?? 1 };
  const reason = `The job was ended by ${signal}.`;
  return { code: 128 + (constants.signals[signal] ?? 0), problem: 'signal', reason };
}

const startObstacles: Readonly<Record<string, string>> = {
  EACCES: 'it is not an executable file, or the worker may not run it',
  E2BIG: 'its arguments and environment are too long',
  EMFILE: 'the worker has too many open files',
  ENFILE: "the worker's machine has too many open files",
  EAGAIN: "the worker's machine has too many processes",
  ENOMEM: "the worker's machine is out of memory",
};

export function failureToStart(error: unknown, { command, directory }: Launch): Failure {
  const program = quoted(String(command[0] ?? ''));
  const errno = systemCode(error) ?? '';
  const cannotStart = (obstacle: string): Failure =>
    failure('not executable', `The program ${program} could not be started: ${obstacle}.`);
  if (!command[0]) return failure('missing', 'The job names no program.');
  if (errno !== 'ENOENT' && errno !== 'ENOTDIR')
    return cannotStart(startObstacles[errno] ?? excerpt(messageOf(error), 200));
  // The system gives the same error for a missing program and a missing working directory.
  if (!existsSync(directory)) return cannotStart("the job's directory is gone");
  return failure('missing', `The program ${program}, or its interpreter, is not on the worker.`);
}

export function failureToLog(error: unknown): Failure {
  const errno = systemCode(error) ?? '';
  const cause =
    errno === 'ENOSPC' || errno === 'EDQUOT'
      ? "the worker's disk is full"
      : excerpt(messageOf(error), 200);
  return failure('disk', `The job's log could not be written: ${cause}.`);
}
