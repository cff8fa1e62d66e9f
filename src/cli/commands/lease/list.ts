import type { Context } from '../../command.ts';
import { keyText } from '../../text.ts';

export async function run({ access, output }: Context): Promise<void> {
  const leases = await access.call('leases', undefined);
  const lines = leases.map(({ fence, key, prefix, owner, ttlMs }) => [
    String(fence),
    keyText(key),
    prefix ? 'prefix' : 'key',
    owner,
    `${ttlMs / 1_000} s`,
  ]);
  await output.result(leases, ...lines);
}
