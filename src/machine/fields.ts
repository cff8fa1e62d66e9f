// Checks on the shape of what users pass in.

import { utf8Length } from '../base/bytes.ts';
import { InvalidInputError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { isWellFormed } from '../base/text.ts';
import { describeInput, grouped, listed, quoted } from '../base/words.ts';
import { isPlainObject } from './value.ts';

export type Fields = Record<string, unknown>;

/** An object with none but the allowed fields: a misspelt condition must not be skipped. */
export function parseFields(input: unknown, subject: string, allowed: readonly string[]): Fields {
  if (!isPlainObject(input)) {
    throw new InvalidInputError(`${subject} must be an object, not ${describeInput(input)}.`);
  }
  for (const field of Object.keys(input)) {
    if (allowed.includes(field) || input[field] === undefined) continue;
    throw new InvalidInputError(
      `${subject} cannot have ${quoted(field)}. It takes ${listed(allowed.map(quoted))}.`,
    );
  }
  return input;
}

export function parseList<T>(
  input: unknown,
  path: string,
  parse: (item: unknown, at: string) => T,
): T[] {
  if (input === undefined) return [];
  if (!Array.isArray(input)) {
    throw new InvalidInputError(
      `"${path}" must be an array, not ${describeInput(input)}. Put it in [ ].`,
    );
  }
  return Array.from(input, (item, index) => parse(item, `${path}[${index}]`));
}

/** Which one of `choices` an object has. */
export function parseChoice<T extends string>(
  input: unknown,
  at: string,
  choices: readonly T[],
): T {
  const given = isPlainObject(input) ? choices.filter((name) => input[name] !== undefined) : [];
  if (given.length === 1) return given[0] as T;
  const found = isPlainObject(input)
    ? `it has ${listed(Object.keys(input).slice(0, 5).map(quoted)) || 'no fields'}`
    : `it is ${describeInput(input)}`;
  throw new InvalidInputError(
    `${at} must be an object with exactly one of ${listed(choices.map(quoted), 'or')}, but ${found}.`,
  );
}

export function parseFlag(input: unknown, at: string): boolean {
  if (input === undefined || typeof input === 'boolean') return input === true;
  throw new InvalidInputError(`"${at}" must be true or false, not ${describeInput(input)}.`);
}

export function parseInteger(
  input: unknown,
  name: string,
  min: number,
  max: number = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof input === 'number' && Number.isInteger(input) && input >= min && input <= max)
    return input;
  const range =
    max === Number.MAX_SAFE_INTEGER
      ? min === -max
        ? 'below 2^53'
        : `of at least ${min}`
      : `from ${min} to ${grouped(max)}`;
  throw new InvalidInputError(
    `"${name}" must be a whole number ${range}, not ${describeInput(input)}.`,
  );
}

export function parseOneOf<T extends string>(
  input: unknown,
  name: string,
  choices: readonly T[],
): T {
  if (choices.includes(input as T)) return input as T;
  throw new InvalidInputError(
    `"${name}" must be ${listed(choices.map(quoted), 'or')}, not ${describeInput(input)}.`,
  );
}

export function parseLabel(input: unknown, subject: string): string {
  const isText = typeof input === 'string' && isWellFormed(input) && /^\P{Cc}+$/u.test(input);
  if (isText && utf8Length(input) <= limits.maxIdBytes) return input;
  throw new InvalidInputError(
    `${subject} is text of up to ${limits.maxIdBytes} bytes, without control characters; not ${describeInput(input)}.`,
  );
}

export function parseHexId(input: unknown, at: string): string {
  if (typeof input === 'string' && /^[0-9a-f]{16}$/.test(input)) return input;
  throw new InvalidInputError(
    `"${at}" must be an id of 16 hex digits, not ${describeInput(input)}.`,
  );
}
