import { type ErrorCode, QuorateError } from '../index.ts';

/** An error under one of the codes that programs written for Level look for. */
export class LevelError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    if (code === 'LEVEL_ABORTED') this.name = 'AbortError';
  }
}

const levelCodes: Partial<Record<ErrorCode, string>> = {
  ABORTED: 'LEVEL_ABORTED',
  CLOSED: 'LEVEL_DATABASE_NOT_OPEN',
  DAMAGED: 'LEVEL_CORRUPTION',
  LOCKED: 'LEVEL_LOCKED',
  STORAGE: 'LEVEL_IO_ERROR',
};

/** An error for which Level has no code stays Quorate's own. */
export function toLevelError(error: unknown): unknown {
  if (!(error instanceof QuorateError)) return error;
  const code = levelCodes[error.code];
  return code === undefined ? error : new LevelError(code, error.message, { cause: error });
}
