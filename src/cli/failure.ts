import { type ErrorCode, messageOf, QuorateError } from '../base/errors.ts';
import { FileError, type FileProblem } from '../files/errors.ts';

export const exitCodes = {
  done: 0,
  failed: 1,
  badInput: 2,
  rejected: 3,
  notInTime: 4,
  unreachable: 5,
} as const;

export interface Failure {
  readonly message: string;
  /** What `--json` prints. */
  readonly json: object;
  readonly exitCode: number;
}

type CommandErrorCode = 'USAGE' | 'NOT_FOUND' | 'TIMED_OUT' | 'ALREADY_SERVING' | 'FAILED';

const exitCodeByError: Partial<Record<ErrorCode | CommandErrorCode, number>> = {
  USAGE: exitCodes.badInput,
  INVALID_INPUT: exitCodes.badInput,
  PASSPHRASE: exitCodes.badInput,
  LIMIT_EXCEEDED: exitCodes.badInput,
  REJECTED: exitCodes.rejected,
  TIMED_OUT: exitCodes.notInTime,
  BOUND_NOT_MET: exitCodes.notInTime,
  PEER_UNREACHABLE: exitCodes.unreachable,
};

const codeByProblem: Partial<Record<FileProblem, ErrorCode | CommandErrorCode>> = {
  'not found': 'NOT_FOUND',
  locked: 'REJECTED',
};

/** A failure that the library has no class for, or one whose JSON is not `{error}`. */
export class CommandError extends Error {
  readonly code: ErrorCode | CommandErrorCode;
  readonly json: object | undefined;
  /** In place of the one that goes with its code. */
  exitCode: number | undefined;

  constructor(code: ErrorCode | CommandErrorCode, message: string, json?: object) {
    super(message);
    this.code = code;
    this.json = json;
  }
}

export function describeFailure(error: unknown): Failure {
  const known = error instanceof QuorateError || error instanceof CommandError;
  const problem = error instanceof FileError && codeByProblem[error.problem];
  const code = problem || (known ? error.code : 'FAILED');
  const own = error instanceof CommandError ? error.exitCode : undefined;
  const exitCode = own ?? exitCodeByError[code] ?? exitCodes.failed;
  const message = messageOf(error);
  const json = error instanceof CommandError ? error.json : undefined;
  return { message, json: json ?? { error: { code, message } }, exitCode };
}
