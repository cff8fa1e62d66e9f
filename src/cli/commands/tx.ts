import { InvalidInputError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import type { Context } from '../command.ts';
import { describeSource, readText } from '../input/read-text.ts';
import { parseTransaction } from '../input/values.ts';
import { submit, type WriteInput } from '../outcome.ts';

/** Indentation, base64 and UTF-16 make the text of a transaction larger than the transaction. */
const maxInputBytes = 4 * limits.maxTransactionBytes;

interface Input extends WriteInput {
  file: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { file, id } = input;
  const text = await readText(file, maxInputBytes, context.signal);
  const parsed = parseTransaction(text, describeSource(file));
  if (id !== undefined && parsed.id !== undefined && parsed.id !== id) {
    throw new InvalidInputError(
      'The transaction has an "id" that differs from --id. Give only one.',
    );
  }
  const transaction = id === undefined ? parsed : { ...parsed, id };
  await submit(context, { kind: 'transaction', transaction }, input);
}
