import { limits } from '../../base/limits.ts';
import { counted, quoted } from '../../base/words.ts';
import type { Key } from '../../machine/keys.ts';
import type { TransactionJson } from '../../machine/transaction-json.ts';
import { encodeValue, type Value } from '../../machine/value.ts';
import { readEntries } from '../access/resuming.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { submit } from '../outcome.ts';

interface Input {
  key: string;
  to: string;
  prefix?: boolean;
  ifAbsent?: boolean;
  wait?: string;
}

/** Copies in one transaction, so the other space gets all of the keys or none. */
export async function run(context: Context, input: Input): Promise<void> {
  const { key: wanted, prefix, ifAbsent } = input;
  const [, target] = context.withOthers([input.to]);
  const spaceOf = ({ access }: Pick<Context, 'access'>): Promise<string> =>
    access.call('spaceId', undefined);
  if (target === undefined || (await spaceOf(context)) === (await spaceOf(target)))
    throw new CommandError(
      'USAGE',
      "--to is a replica of the same space, which a sync would bring this to. Name another space's.",
    );
  const range = prefix ? { prefix: wanted } : { gte: wanted, lte: wanted };
  const entries: { key: Key; value: Value }[] = [];
  let bytes = 0;
  for await (const entry of readEntries(context, { ...range, committed: true })) {
    bytes += entry.key.length + encodeValue(entry.value).length;
    if (entries.push(entry) > limits.maxTransactionOperations || bytes > limits.maxTransactionBytes)
      throw new CommandError(
        'LIMIT_EXCEEDED',
        'That is more than one transaction holds. Copy it under longer prefixes. Nothing was copied.',
      );
  }
  if (entries.length === 0)
    throw new CommandError(
      'NOT_FOUND',
      `No committed key ${prefix ? 'starts with' : 'is'} ${quoted(wanted)}. Tentative writes are not copied.`,
    );
  const transaction: TransactionJson = {
    if: ifAbsent ? entries.map(({ key }) => ({ key, absent: true })) : [],
    then: entries.map(({ key, value }) => ({ put: key, value })),
  };
  context.output.note(`Copying ${counted(entries.length, 'key')} to ${target.directory}.`);
  await submit(
    { ...context, ...target },
    { kind: 'transaction', transaction },
    { wait: input.wait },
  );
}
