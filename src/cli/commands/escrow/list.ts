import type { Context } from '../../command.ts';
import { keyText } from '../../text.ts';

export async function run({ access, output }: Context): Promise<void> {
  const shares = await access.call('escrow', undefined);
  const lines = shares.map(({ key, holder, amount, spendable, min, max }) => [
    keyText(key),
    holder,
    `${spendable} of ${amount} unspent`,
    min === undefined ? `up to ${max}` : `down to ${min}`,
  ]);
  await output.result(shares, ...lines);
}
