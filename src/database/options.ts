// Checks on options, for callers that the type checker does not reach.
import { InvalidInputError } from '../base/errors.ts';
import { describeInput } from '../base/words.ts';
import { parseFields, parseInteger } from '../machine/fields.ts';

/** An unknown option is refused: `{ ifabsent: true }` must not sell a seat twice. */
export function parseOptions<T extends object>(
  options: T | undefined,
  call: string,
  allowed: readonly (keyof T & string)[],
): Partial<T> {
  if (options === undefined) return {};
  const given = parseFields(options, `The options of ${call}()`, allowed);
  const { signal } = given;
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw new InvalidInputError(`"signal" must be an AbortSignal, not ${describeInput(signal)}.`);
  }
  for (const name of ['onEvent', 'onRequest', 'filter']) {
    if (given[name] === undefined || typeof given[name] === 'function') continue;
    throw new InvalidInputError(`"${name}" must be a function, not ${describeInput(given[name])}.`);
  }
  return options;
}

export function parseLimit(input: unknown): number {
  const unlimited = Number.POSITIVE_INFINITY;
  return input === undefined || input === unlimited ? unlimited : parseInteger(input, 'limit', 0);
}

/** The passphrase is never repeated in an error's message. */
export function parsePassphrase(input: unknown): string | undefined {
  if (input === undefined || (typeof input === 'string' && input !== '' && input.length <= 1_024))
    return input;
  throw new InvalidInputError('A passphrase is text of 1 to 1,024 characters.');
}

export function parseText(input: unknown, subject: string): string {
  if (typeof input === 'string' && input !== '' && !input.includes('\0')) return input;
  throw new InvalidInputError(
    `${subject} must be text that is not empty and has no NUL, not ${describeInput(input)}.`,
  );
}
