import { listed, quoted } from '../../../base/words.ts';
import type { Value } from '../../../machine/value.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseCount } from '../../input/numbers.ts';
import { parseValue } from '../../input/values.ts';
import { timeoutOf } from '../../session.ts';
import { jsonText, keyText } from '../../text.ts';

interface Input {
  pattern: string;
  where?: string[];
  limit?: string;
  timeout?: string;
}

function parseCondition(text: string): [string, Value] {
  const at = text.indexOf('=');
  if (at < 1) throw new CommandError('USAGE', `--where takes FIELD=VALUE, not ${quoted(text)}.`);
  return [text.slice(0, at), parseValue(text.slice(at + 1), '--where')];
}

export async function run({ access, output }: Context, input: Input): Promise<void> {
  const result = await access.call('searchKeys', {
    pattern: input.pattern,
    where: Object.fromEntries(input.where?.map(parseCondition) ?? []),
    limit: parseCount(input.limit, '--limit'),
    timeoutMs: timeoutOf(input),
  });
  const { entries, complete, more, missing } = result;
  if (complete || !output.json)
    await output.result(
      result,
      ...entries.map(({ key, value }) => [keyText(key), jsonText(value)]),
    );
  if (more && !output.json) output.note('There are more. Raise --limit, or narrow the pattern.');
  if (complete) return;
  await output.flush();
  const silent = missing.map(
    ({ shard, prefix, voters }) =>
      `${jsonText(prefix)} in shard ${quoted(shard)} (${listed(voters)})`,
  );
  throw new CommandError(
    'PEER_UNREACHABLE',
    `The result is partial. Nobody answered for ${listed(silent)}.`,
    result,
  );
}
