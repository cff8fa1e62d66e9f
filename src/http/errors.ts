import { BoundError, type ErrorCode, QuorateError } from '../base/errors.ts';
import { FileError, type FileProblem } from '../files/errors.ts';
import { NoJobError } from '../jobs/errors.ts';

const statusByOwnCode = {
  UNAUTHORIZED: 401,
  READ_ONLY: 403,
  ORIGIN_REFUSED: 403,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  NO_ROUTE: 404,
  METHOD_NOT_ALLOWED: 405,
  NO_PARENT: 409,
  NO_SUCH_LOCK: 409,
  PRECONDITION_FAILED: 412,
  UNSUPPORTED_ENCODING: 415,
  RANGE_NOT_SATISFIABLE: 416,
  FILE_LOCKED: 423,
  FAILED: 500,
  BUSY: 503,
  STOPPING: 503,
  TIMED_OUT: 504,
} as const;

const statusByLibraryCode: Partial<Record<ErrorCode, number>> = {
  INVALID_INPUT: 400,
  REJECTED: 409,
  LIMIT_EXCEEDED: 413,
  BOUND_NOT_MET: 504,
  STORAGE: 507,
  DAMAGED: 500,
};

/** A failure that the library has no class for. */
export class HttpError extends Error {
  readonly code: keyof typeof statusByOwnCode;

  constructor(code: keyof typeof statusByOwnCode, message: string) {
    super(message);
    this.code = code;
  }
}

export interface Failure {
  readonly status: number;
  readonly code: string;
  readonly message: string;
  /** For a bound that was not met: whom the replica needs, and the write if it was recorded. */
  readonly needs?: readonly string[];
  readonly id?: string;
}

const codeByProblem: Partial<Record<FileProblem, HttpError['code']>> = {
  'not found': 'NOT_FOUND',
  'not a directory': 'NO_PARENT',
  exists: 'PRECONDITION_FAILED',
  changed: 'PRECONDITION_FAILED',
  locked: 'FILE_LOCKED',
};

export function describeFailure(error: unknown): Failure {
  const code = error instanceof FileError && codeByProblem[error.problem];
  if (code) return { status: statusByOwnCode[code], code, message: error.message };
  if (error instanceof NoJobError)
    return { status: 404, code: 'NOT_FOUND', message: error.message };
  if (error instanceof HttpError)
    return { status: statusByOwnCode[error.code], code: error.code, message: error.message };
  if (error instanceof QuorateError) {
    // Every other code means that this replica cannot serve now, as when it is closed or removed.
    const status = statusByLibraryCode[error.code] ?? 503;
    const detail = error instanceof BoundError && { needs: error.needs, id: error.id };
    return { status, code: error.code, message: error.message, ...detail };
  }
  return { status: 500, code: 'FAILED', message: "The request failed. The server's log says why." };
}

export function busy(what: string): HttpError {
  return new HttpError('BUSY', `The server has ${what}. Nothing was changed; try again shortly.`);
}

export function stopping(): HttpError {
  return new HttpError('STOPPING', 'The server is stopping. Try again, or ask another replica.');
}

export function needsJobsToken(
  action: string,
  code: 'FORBIDDEN' | 'READ_ONLY' = 'FORBIDDEN',
): HttpError {
  return new HttpError(
    code,
    `This token may not ${action}. Make one that may with \`quorate token --jobs\`.`,
  );
}

export function unknownToken(): HttpError {
  return new HttpError(
    'UNAUTHORIZED',
    'The token is revoked, or was not made for this replica. Make one with `quorate token`.',
  );
}
