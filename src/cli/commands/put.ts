import { limits } from '../../base/limits.ts';
import type { Value } from '../../machine/value.ts';
import type { Context } from '../command.ts';
import { parseIfEquals, parseValue } from '../input/values.ts';
import { submit, type WriteInput } from '../outcome.ts';

/** Indentation, base64 and UTF-16 make the text of a value larger than the value. */
const maxInputBytes = 4 * limits.maxValueBytes;

interface Input extends WriteInput {
  key: string;
  value: string;
  ifAbsent?: boolean;
  ifEquals?: string;
  text?: boolean;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { key, id, ifAbsent } = input;
  const ifEquals = parseIfEquals(input.ifEquals);
  const value = await readValue(input, context.signal);
  await submit(context, { kind: 'put', key, value, id, ifAbsent, ifEquals }, input);
}

async function readValue({ value, text }: Input, signal: AbortSignal): Promise<Value> {
  if (value !== '-') return text ? value : parseValue(value, 'The value');
  const { readText } = await import('../input/read-text.ts');
  const piped = await readText('-', maxInputBytes, signal);
  // The line break that `echo` adds is not meant as part of the value.
  return text ? piped : parseValue(piped.replace(/\r?\n$/, ''), 'The value');
}
