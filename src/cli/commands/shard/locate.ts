import { counted } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { jsonText } from '../../text.ts';

export async function run({ access, output }: Context, { key }: { key: string }): Promise<void> {
  const found = await access.call('locateKey', key);
  await output.result(found, [
    found.shard,
    jsonText(found.prefix),
    found.voters.join(',') || 'every member',
    counted(found.hops, 'hop'),
  ]);
}
