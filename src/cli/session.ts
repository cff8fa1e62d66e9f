// `--session FILE` and `--timeout`: how a command's request is to be made.
import { readFile, rename, writeFile } from 'node:fs/promises';
import { InvalidInputError, messageOf, systemCode } from '../base/errors.ts';
import type { RequestOptions } from './access/request-options.ts';
import { CommandError } from './failure.ts';
import { parseDuration } from './input/numbers.ts';

export interface SessionInput {
  session?: string;
  timeout?: string;
}

const maxTimeoutMs = 24 * 3_600_000;

export function timeoutOf({ timeout }: SessionInput): number | undefined {
  const timeoutMs = parseDuration(timeout, '--timeout');
  return timeoutMs && Math.min(timeoutMs, maxTimeoutMs);
}

export async function requestOptionsOf(input: SessionInput): Promise<RequestOptions> {
  const timeoutMs = timeoutOf(input);
  if (input.session === undefined) return { timeoutMs };
  try {
    // Made now, so that a path that cannot be written fails before the write and not after it.
    return {
      timeoutMs,
      session: (await readFile(input.session, { encoding: 'utf8', flag: 'a+' })).trim(),
    };
  } catch (error) {
    throw new InvalidInputError(
      `--session names a file for the token, and ${input.session} cannot be used: ${systemCode(error) ?? messageOf(error)}.`,
    );
  }
}

export async function keepToken(
  { session }: SessionInput,
  token: string | undefined,
): Promise<void> {
  if (session === undefined || token === undefined) return;
  const partial = `${session}.${process.pid}.partial`;
  try {
    await writeFile(partial, `${token}\n`);
    await rename(partial, session);
  } catch (error) {
    throw new CommandError(
      'FAILED',
      `The command has run, but ${session} could not be saved: ${messageOf(error)}. Put ${token} in it.`,
    );
  }
}
